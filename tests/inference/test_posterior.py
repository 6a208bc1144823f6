"""Posteriors of models, against quadrature and by simulation-based calibration."""

import json
import pickle
import signal
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats
from support import cli

import stdlang
from stdlang.inference.sampling import assessment, chains, diagnostics
from stdlang.inference.sampling.density import Density
from stdlang.results import posterior

DECAY = """
group sex = f, m
param rate[sex] = 0.5
param share = 0.5
param unused = 1
compartment X[sex] = 100
flow X[sex] -> : rate[sex] * X[sex]
output unseen = unused * share
prior rate ~ gamma(2, 4)
prior share ~ beta(2, 3)
prior unused ~ normal(1, 2)
observe seen ~ poisson(share * X[f])
"""
T = np.arange(1.0, 6.0)
DATA = {"t": T, "seen": np.array([41, 22, 16, 9, 4])}
RATES, SHARES = np.linspace(0.001, 1.5, 1500), np.linspace(0.001, 0.999, 999)


@pytest.fixture(scope="module")
def model():
    return stdlang.loads(DECAY)


def drawn(model, data=DATA, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        return model.posterior(data, **{"draws": 2000, "seed": 1, **options})


@pytest.fixture(scope="module")
def whole(model):
    return drawn(model, draws=2001)


def codes(found):
    return [warning.code for warning in found]


def on_grid(rates, shares):
    means = 100 * shares[None, :, None] * np.exp(-rates[:, None, None] * T)
    likelihood = np.exp((DATA["seen"] * np.log(means / DATA["seen"]) - means).sum(axis=2))
    return likelihood * np.outer(stats.gamma.pdf(rates, 2, scale=0.25), stats.beta.pdf(shares, 2, 3))


def distance(draws, grid, density):
    return stats.kstest(draws, lambda x: np.interp(x, grid, (density.cumsum() - density / 2) / density.sum())).statistic


def test_one_value_agrees_with_quadrature(model):
    found = drawn(model, free=["rate[f]"], params={"share": 0.7})
    assert list(found.draws) == ["rate[f]"] and not found.warnings
    assert distance(found.draws["rate[f]"], RATES, on_grid(RATES, np.array([0.7]))[:, 0]) < 0.05


def test_two_values_agree_with_quadrature(whole):
    density = on_grid(RATES, SHARES)
    assert distance(whole.draws["rate[f]"], RATES, density.sum(axis=1)) < 0.05
    assert distance(whole.draws["share"], SHARES, density.sum(axis=0)) < 0.05
    exact = np.cov([x.ravel() for x in np.meshgrid(RATES, SHARES, indexing="ij")], aweights=density.ravel())
    assert np.cov(whole.draws["rate[f]"], whole.draws["share"]) == pytest.approx(exact, rel=0.15)


def test_values_without_data_keep_their_priors_and_are_named(whole):
    assert stats.kstest(whole.draws["unused"], stats.norm(1, 2).cdf).statistic < 0.05
    assert codes(whole.warnings) == ["W342"] and "inform rate[m], unused:" in whole.warnings[0]


def test_true_values_have_uniform_ranks_among_their_draws(model):
    random, ranks = np.random.default_rng(0), []
    for seed in range(12):
        rate = random.gamma(2, 0.25)
        data = {"t": T, "seen": random.poisson(50 * np.exp(-rate * T))}
        ranks.append((drawn(model, data, draws=256, seed=seed, free="rate[f]").draws["rate[f]"] < rate).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert 0.5 < stats.norm.ppf(np.clip(ranks, 0.002, 0.998)).std() < 1.5


def test_a_prior_may_depend_on_another_value():
    text = DECAY.replace("prior rate ~ gamma(2, 4)", "prior rate ~ lognormal(unused, 0.5)")
    found = drawn(stdlang.loads(text), free=["rate[f]", "unused"])
    # Given log(rate), the normal prior of its mean is conjugate.
    weight = 4 / (4 + 0.25)
    residuals = found.draws["unused"] - weight * np.log(found.draws["rate[f]"]) - (1 - weight)
    assert stats.kstest(residuals, stats.norm(0, np.sqrt(0.25 * weight)).cdf).statistic < 0.05


def test_an_initial_value_agrees_with_its_conjugate_posterior_and_goes_to_a_sweep():
    model = stdlang.loads(DECAY + "prior X[f] ~ gamma(3, 0.02)")
    found = drawn(model, free="X[f]")
    exact = stats.gamma(3 + DATA["seen"].sum(), scale=1 / (0.02 + 0.5 * np.exp(-0.5 * T).sum()))
    assert stats.kstest(found.draws["X[f]"], exact.cdf).statistic < 0.05
    assert model.sweep(found.draws, [0, 1])["X[f]"][:, 0] == pytest.approx(found.draws["X[f]"])


def test_each_draw_starts_at_its_own_equilibrium():
    """Prevalence is 1 - 1 / beta there, or else 0."""
    model = stdlang.loads(
        "start at equilibrium\nparam beta = 2\ncompartment S = 0.99\ninfected I = 0.01\ninfect S -> I : beta * S * I\n"
        "flow I -> S : I\nprior beta ~ uniform(1.1, 3)\nobserve positive ~ binomial(50, I)"
    )
    found, grid = drawn(model, {"t": [1.0, 2.0], "positive": [14, 16]}), np.linspace(1.1, 3, 2000)
    assert distance(found.draws["beta"], grid, stats.binom.pmf(30, 100, 1 - 1 / grid)) < 0.05


def test_a_seed_gives_the_same_draws_on_any_threads(model):
    first, again, other = (
        drawn(model, draws=50, seed=seed, threads=threads, free="share").draws["share"]
        for seed, threads in ((3, 1), (3, 2), (4, 1))
    )
    assert len(first) == 50 and (first == again).all() and (first != other).all()


def test_the_result_pickles_and_goes_to_arviz_and_a_sweep(model, whole):
    copy = pickle.loads(pickle.dumps(whole))
    assert copy.to_pandas().shape == (2001, 4) and "rate[f]" in copy._repr_html_()
    data = copy.to_arviz()
    assert data.posterior["share"].shape == (4, 500)
    assert float(diagnostics.library("arviz").ess(data)["share"]) == pytest.approx(whole.ess["share"])
    assert model.sweep(copy.draws, [0, 1])["X[m]"][:, 1] == pytest.approx(100 * np.exp(-whole.draws["rate[m]"]))


def test_the_bands_are_those_of_the_draws(whole):
    means = 100 * whole.draws["share"][:, None] * np.exp(-whole.draws["rate[f]"][:, None] * T)
    (found,) = whole._predictions
    assert found.expected == pytest.approx(np.quantile(means, [0.025, 0.5, 0.975], axis=0), rel=0.06)
    new = np.random.default_rng(0).poisson(means)
    assert found.replicated == pytest.approx(np.quantile(new, [0.025, 0.5, 0.975], axis=0), abs=2.5)


def test_failed_runs_have_zero_density_and_are_counted():
    text = DECAY.replace("rate[sex] * X[sex]", "sqrt(unused) * rate[sex] * X[sex]")
    found = drawn(stdlang.loads(text), draws=500, free="unused")
    assert found.draws["unused"].min() > 0 and 0 < found.failed < found.runs
    assert "unused = -" in found.warnings[codes(found.warnings).index("W343")]
    assert found._json()["failed"] == found.failed


def test_chains_that_disagree_and_too_few_draws_are_warned_of():
    points = np.random.default_rng(0).standard_normal((4, 1000, 2))
    points[0, :, 1] += 2
    found = list(
        assessment.of_chains(
            ["a", "b"], chains.Sample(list(points), 1, False, True, False), diagnostics.of(points), 4000
        )
    )
    assert codes(found) == ["W340", "W341"] and "about b (" in found[0] and "of b:" in found[1]


def test_data_far_from_the_prior_are_reached_and_warned_of():
    found = drawn(
        stdlang.loads(DECAY.replace("poisson(share * X[f])", "normal(unused, 0.01)")),
        {"t": T, "seen": 0 * T + 30},
        free="unused",
        draws=1000,
    )
    assert found.draws["unused"].mean() == pytest.approx(30, abs=0.002) and "W347" in codes(found.warnings)


def test_a_narrow_mode_at_the_starting_values_is_not_missed_in_silence():
    text = DECAY.replace("poisson(share * X[f])", "normal(30 * exp(-1e16 * (unused - 1)^2), 1)")
    assert "W348" in codes(drawn(stdlang.loads(text), free="unused", draws=100).warnings)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.std").write_text(DECAY)
    (tmp_path / "d.csv").write_text("t,seen\n" + "".join(f"{t},{n}\n" for t, n in zip(*DATA.values(), strict=True)))
    return tmp_path


def test_the_command_saves_draws_that_a_sweep_reads_without_a_warning(files):
    done = cli(
        *[
            "posterior",
            "m.std",
            "d.csv",
            "--draws",
            "200",
            "--free",
            "rate",
            "-o",
            "draws.csv",
            "--plot",
            "p.svg",
            "--json",
        ]
    )
    assert done.status == 0 and (files / "p.svg").exists() and "warming up" in done.err
    swept = cli(*["sweep", "m.std", "--sets", "draws.csv", "--until", "1", "-o", "runs.csv"])
    assert swept.status == 0 and "warning" not in swept.err
    saved = np.loadtxt("draws.csv", delimiter=",", skiprows=1)
    assert saved[:, 1] == pytest.approx(json.loads(done.out)["draws"]["rate[m]"])


def test_ctrl_c_keeps_the_draws_made_so_far(files, monkeypatch):
    usual = Density.log_likelihood

    def signalled(*arguments):
        monkeypatch.setattr(Density, "log_likelihood", usual)
        signal.raise_signal(signal.SIGINT)

    @contextmanager
    def pressing(shown):
        def report(stage, share):
            if stage == "sampling" and share > 0.01:
                monkeypatch.setattr(Density, "log_likelihood", signalled)

        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            yield report
        finally:
            signal.signal(signal.SIGINT, handler)

    monkeypatch.setattr(posterior, "stages", pressing)
    done = cli(*["posterior", "m.std", "d.csv", "--draws", "100000", "--free", "share", "-o", "draws.csv"])
    kept = np.loadtxt("draws.csv", skiprows=1)
    assert done.status == 130 and f"{len(kept):,} of 100,000 draws" in done.err and 1000 <= len(kept) < 2000
    assert "emcee" not in done.out + done.err
    assert distance(kept, SHARES, on_grid(np.array([0.5]), SHARES)[0]) < 0.08


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("observe", "# observe", {}, "no 'observe' lines"),
        ("prior", "# prior", {}, "no priors"),
        ("", "", {"free": "X[f]"}, "has no prior"),
        ("", "", {"params": {"share": 1.5}}, "its prior rules out"),
        ("", "", {"draws": 0}, "draws must be"),
        ("", "", {"seed": -1}, "seed"),
        ("share * X[f]", "-X[f]", {}, "could have given the data"),
    ],
)
def test_bad_input_is_explained(old, new, options, message):
    with pytest.raises(stdlang.StdlangError, match=message):
        stdlang.loads(DECAY.replace(old, new)).posterior(DATA, **options)


def test_a_missing_library_is_named_with_its_extra(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "emcee", None)
    with pytest.raises(stdlang.SpecError, match="pip install emcee arviz"):
        model.posterior(DATA)


def test_draws_saved_as_json_are_read_as_sets(model, whole, tmp_path):
    whole.save(path := tmp_path / "draws.json")
    assert model.sweep(path, [0, 1])["X[m]"][:, 1] == pytest.approx(100 * np.exp(-whole.draws["rate[m]"]), rel=1e-5)
    for text in ('{"share": 0.5}', '{"draws": {"share": [0.5, "x", {}]}}', '{"draws": {"share": []}}', "[", "[1]"):
        path.write_text(text)
        with pytest.raises(stdlang.SpecError, match=r"draws\.json|the data"):
            model.sweep(path, [0, 1])


def test_too_few_draws_says_when_it_counts_those_in_the_tails():
    def warning(bulk, tail):
        sample = chains.Sample([np.zeros((150, 1))] * 4, 1, False, True, False)
        return next(assessment.of_chains(["a"], sample, diagnostics.Diagnostics(*np.array([[1], [bulk], [tail]])), 600))

    assert "357 in the tails," in warning(477, 357) and "as few as 300," in warning(300, 357)
    assert "too few to count" in warning(np.nan, np.nan)
