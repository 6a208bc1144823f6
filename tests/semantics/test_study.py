"""The lines for priors, observations, scenarios and the start at equilibrium."""

import numpy as np
import pytest

import stdlang

pytestmark = pytest.mark.quick

BASE = """
group sex = f, m
group band = 1..3
param beta[sex] = [2.4, 1.8]
param w[sex, band] = 1
param care = 1.5
compartment S[sex] = 990
infected I[sex] = 10
infect S -> I : beta * sum(w[sex, band] for band) * I / 3000 per head
flow I -> S : care per head
count diagnoses[sex] = care * I
output prevalence = sum(I) / sum(S + I)
"""


def checked(lines):
    return stdlang.loads(BASE + lines)._model.checked


@pytest.mark.parametrize(
    ("line", "start", "settles"),
    [
        ("", None, False),
        ("start 2010", 2010, False),
        ("start at equilibrium", None, True),
        ("start -3 at  equilibrium", -3, True),
    ],
)
def test_the_start(line, start, settles):
    found = checked(line)
    assert (found.start, found.at_equilibrium) == (start, settles)


@pytest.mark.parametrize(
    ("target", "elements"),
    [("care", (0,)), ("beta", (0, 1)), ("beta[m]", (1,)), ("w[m]", (3, 4, 5)), ("w[sex, 2]", (1, 4)), ("I[f]", (0,))],
)
def test_a_prior_covers_the_elements_that_it_names(target, elements):
    assert checked(f"prior {target} ~ gamma(rate = 2, shape = 3)").priors[0].elements == elements


@pytest.mark.parametrize(
    ("target", "titles"),
    [
        ("cases", ("cases",)),
        ('"all cases"', ("all cases",)),
        ("cases[sex]", ("cases[f]", "cases[m]")),
        ("cases[m, band]", ("cases[m,1]", "cases[m,2]", "cases[m,3]")),
    ],
)
def test_an_observation_has_a_column_for_each_label(target, titles):
    assert checked(f"observe {target} ~ poisson(sum(diagnoses))").observations[0].titles == titles


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("prior cara ~ normal(0, 1)", "did you mean 'care'"),
        ("prior care ~ lognorm(0, 1)", "did you mean 'lognormal'"),
        ("prior care ~ normal(0, -1)", "the sd of normal is -1"),
        ("prior care ~ uniform(2, 1)", "this range is empty"),
        ("prior care ~ normal(sd = 1, 2)", r"write normal\(mean, sd\)"),
        ("prior care ~ normal(prevalence, 1)", "cannot depend on the state"),
        ("prior prevalence ~ beta(1, 1)", "a prior is for a parameter"),
        ("prior beta ~ gamma(1, 1)\nprior beta[m] ~ gamma(1, 1)", r"'beta\[m\]' has a prior already"),
        ("prior care ~ normal(beta[f], 1)\nprior beta[f] ~ normal(care, 1)", "depends on the value that it is for"),
        ("prior care = normal(0, 1)", "prior c ~ lognormal"),
        ("care ~ normal(0, 1)", "write prior care ~"),
        ("observe x ~ poisson(diagnoses)", "diagnoses"),
        ("observe x[sexx] ~ poisson(1)", "did you mean 'sex'"),
        ("observe x ~ binomial(10, 1.5)", "from 0 to 1"),
        ("observe x[sex] ~ poisson(1)\nobserve x[f] ~ poisson(1)", "observed already"),
        ('output z = column("n")', "belongs in an 'observe' line"),
        ("scenario baseline : care = 2", "without any scenario"),
        ("scenario a : care = 2\nscenario a : care = 3", "declared twice"),
        ("scenario a : I = 2", "parameters only"),
        ("scenario a : care = t", "cannot depend on the state or on the time"),
        ("start 2010\nstart at equilibrium", "join them"),
    ],
)
def test_mistakes(lines, words):
    with pytest.raises(stdlang.SpecError, match=words):
        checked(lines)


def test_the_new_words_are_still_free_as_names():
    model = stdlang.loads("""
param scenario = 2
param equilibrium = 0
function column(x) = x
compartment prior = 1
compartment observe = 1
prior' = -column(scenario) *
  prior
observe' = equilibrium
""")
    assert model.simulate([0, 1])["prior"][1] == pytest.approx(np.exp(-2))


def test_the_lines_change_nothing_in_a_run():
    lines = 'prior care ~ gamma(2, 1)\nobserve x[sex] ~ binomial(column("n"), I / 1000)\nscenario a : beta = 2 * beta'
    plain, full = (stdlang.loads(BASE + more) for more in ("", lines))
    assert full.parameters.keys() == plain.parameters.keys()
    assert full.simulate([0, 5]).to_pandas().equals(plain.simulate([0, 5]).to_pandas())
