"""Effective draws a second, for the worst of six values of `programme`, against numpyro's NUTS on diffrax.

The data are twenty years of diagnoses by sex. Both tools have the same priors and the same tolerance, and one thread.
Compiling is timed for neither. NUTS would take many minutes to warm up, so it is given what it would learn: a start
in the posterior, its covariance as a dense mass matrix, and a tuned step. The first ratio leaves out warm-up on both
sides. The second counts it for stdlang alone, and is a lower bound on the ratio with warm-up on both.

    python benchmarks/run.py posterior
    python benchmarks/sampling.py [SECONDS]    # for which NUTS samples
"""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

import numpy as np
import peers
from method import best_times, duration, print_ratio

import stdlang
from stdlang.inference.sampling import diagnostics

YEARS = np.arange(21.0)
MEDIANS = {"beta[f]": 0.5, "beta[m]": 0.45, "clearance": 1.0, "care": 12.0, "reach": 1.1, "assortative": 0.33}
SDLOG, SIZE, RTOL = 0.2, 400.0, 1e-6  # of each prior; of the negative binomial; of both solvers
_CENTRE = np.log(list(MEDIANS.values()))
_STEP = 0.125  # which NUTS's own adaptation found, in 500 draws of a cubic fit to this model's log means
_COMPARED, _MOST_GAP = 20, 0.01  # draws at which the two log-likelihoods are compared, and how far they may differ
_MOST_ERRORS = 4.0  # Monte Carlo standard errors, by which the two posteriors' means may differ


class Result(NamedTuple):
    chains: Any  # chain × draw × value
    warm_up: float
    seconds: float  # of sampling alone

    @property
    def effective(self) -> Any:
        return diagnostics.of(self.chains).bulk

    def show(self, name: str) -> float:
        worst = self.effective.min()
        rate = f"{worst:>6.0f} effective draws in {duration(self.seconds)}: {worst / self.seconds:.2f} a second"
        warm_up = f", after {duration(self.warm_up)} of warm-up" if self.warm_up else ""
        print(f"  {name:<20}{rate}{warm_up}", flush=True)
        return worst / self.seconds


def problem() -> tuple[stdlang.Model, dict[str, Any]]:
    text = (Path(__file__).parent.parent / "specs" / "programme.std").read_text(encoding="utf-8")
    lines = [line for line in text.splitlines() if not line.startswith(("prior ", "observe "))]
    lines += [f"prior {name} ~ lognormal(log({median}), {SDLOG})" for name, median in MEDIANS.items()]
    model = stdlang.loads("\n".join([*lines, f"observe cases[sex] ~ negbin(diagnoses[sex], {SIZE})"]))
    mean = model.simulate(YEARS)["diagnoses"][1:]
    seen = np.random.default_rng(0).negative_binomial(SIZE, SIZE / (SIZE + mean))
    return model, {"t": YEARS[1:], "cases[f]": seen[:, 0], "cases[m]": seen[:, 1]}


def ours(model: stdlang.Model, data: dict[str, Any]) -> Result:
    ends = []  # of the stages of warm-up

    @contextmanager
    def stages(_: object) -> Iterator[Any]:
        yield lambda stage, share: stage.startswith("sampling") or ends.append(time.process_time())

    diagnostics.library("arviz"), diagnostics.library("emcee")
    model.sweep({"care": np.linspace(8, 20, 32)}, YEARS), model.simulate(YEARS)
    with mock.patch("stdlang.results.posterior.stages", stages):
        start = time.process_time()
        found = model.posterior(data, seed=1, rtol=RTOL, threads=1)
        end = time.process_time()
    chains = np.stack([found.to_arviz().posterior[name] for name in MEDIANS], axis=-1)
    return Result(chains, ends[-1] - start, end - ends[-1])


def _diagnoses(values: Any, solver: Any, adjoint: Any) -> Any:
    """Year × sex. The compartments are sex × activity × age, and the solver is told where the rates break."""
    import diffrax
    import jax.numpy as jnp

    beta, (clearance, care, reach, assortative) = values[:2, None], values[2:]
    size, partners = np.array([80000.0, 17000.0, 3000.0]), np.array([0.6, 3.0, 12.0])
    by_age, symptomatic = np.array([1.2, 1.3, 0.9, 0.6]), np.array([0.35, 0.75])[:, None, None]
    knots, screening = np.array([0.0, 4, 8, 20]), np.array([0.1, 0.15, 0.3, 0.35])
    ageing, recruits = (np.eye(4, k=1) - np.eye(4)) / 5, np.outer(size / 5, [1, 0, 0, 0])

    def rates(t: Any, state: Any, _: Any) -> Any:
        u, v, a, y, treated = everyone = state[0]
        carried, offered = (a + y) @ by_age, everyone.sum(axis=0) @ by_age
        met = assortative * carried / offered + (1 - assortative) * (carried @ partners / (offered @ partners))[:, None]
        force = (beta * (1 + 0.01 * t) * partners * met[::-1])[..., None] * by_age
        of_u, of_v = force * u, 0.65 * force * v
        screened, protected = reach * jnp.interp(t, knots, screening) * a, jnp.where(t >= 12, 0.3, 0.0) * u - 0.25 * v
        changes = [
            recruits + clearance * a + 50 * treated - of_u - protected,
            protected - of_v,
            (1 - symptomatic) * (of_u + of_v) - clearance * a - screened,
            symptomatic * (of_u + of_v) - care * y,
            screened + care * y - 50 * treated,
        ]
        return jnp.stack(changes) + everyone @ ageing, (screened + care * y).sum(axis=(1, 2))

    start = np.multiply.outer([0.99, 0, 0.01, 0, 0], np.broadcast_to(size[:, None], (2, 3, 4)))
    solved = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        solver,
        0.0,
        YEARS[-1],
        None,
        (jnp.array(start), jnp.zeros(2)),
        saveat=diffrax.SaveAt(ts=YEARS, fn=lambda t, state, _: state[1]),
        stepsize_controller=diffrax.PIDController(RTOL, RTOL, pcoeff=0.3, icoeff=0.4, jump_ts=np.array([4.0, 8, 12])),
        adjoint=adjoint,
        max_steps=2048,
        throw=False,
    )
    return jnp.diff(solved.ys, axis=0)


def _potential(data: dict[str, Any]) -> Any:
    """Minus the log posterior of the values' logarithms, with whichever solver and kind of derivative is fastest."""
    import diffrax
    import jax
    from numpyro.distributions import NegativeBinomial2

    jax.config.update("jax_enable_x64", True)
    seen = np.column_stack([data["cases[f]"], data["cases[m]"]])

    def form(solver: Any, is_forward: bool) -> Any:
        adjoint = diffrax.ForwardMode() if is_forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=512)

        def potential(x: Any) -> Any:
            mean = _diagnoses(jax.numpy.exp(x), solver, adjoint)
            return (((x - _CENTRE) / SDLOG) ** 2).sum() / 2 - NegativeBinomial2(mean, SIZE).log_prob(seen).sum()

        def both(x: Any) -> Any:
            return jax.jacfwd(lambda x: (potential(x),) * 2, has_aux=True)(x)[::-1]

        return jax.jit(both if is_forward else jax.value_and_grad(potential))

    forms = [form(solver, is_forward) for solver in (diffrax.Tsit5(), diffrax.Bosh3()) for is_forward in (True, False)]
    calls = [lambda own=own: jax.block_until_ready(own(_CENTRE)) for own in forms]
    for call in calls:
        call()
    times = best_times(calls, 1.0)
    print(f"  the peer's gradient takes {duration(min(times))} at best, and {duration(max(times))} at worst")
    return forms[int(np.argmin(times))]


def numpyro_nuts(both: Any, seconds: float, known: Result) -> Result:
    """One path, whose halves are taken as two chains."""
    import jax
    from numpyro.infer import NUTS

    logs = np.log(known.chains).reshape(-1, len(MEDIANS))
    centre, factor = logs.mean(axis=0), np.linalg.cholesky(np.cov(logs.T))
    potential = jax.custom_vjp(lambda x: both(x)[0])
    potential.defvjp(both, lambda gradient, weight: (weight * gradient,))
    kernel = NUTS(potential_fn=lambda z: potential(centre + factor @ z), step_size=_STEP, adapt_mass_matrix=False)
    state = kernel.init(jax.random.PRNGKey(0), 0, np.linalg.solve(factor, logs[0] - centre), (), {})
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    state = jax.block_until_ready(step(step(state)))  # the first may have other types, and so compile twice
    start, path, gradients = time.process_time(), [], 0
    while time.process_time() < start + seconds or len(path) % 2 or len(path) < 8:
        state = step(state)
        path.append(np.array(state.z))
        gradients += int(state.num_steps)
    end = time.process_time()
    print(f"  NUTS made {len(path)} draws, with {gradients / len(path):.0f} gradients for each")
    return Result(np.exp(centre + np.array(path) @ factor.T).reshape(2, len(path) // 2, -1), 0.0, end - start)


def _check_densities(likelihood: stdlang.Likelihood, both: Any, own: Result) -> None:
    """NUTS makes too few draws to show a small difference between the two problems, but this does."""
    sets = own.chains[0, :: own.chains.shape[1] // _COMPARED]
    theirs = [(((x - _CENTRE) / SDLOG) ** 2).sum() / 2 - float(both(x)[0]) for x in np.log(sets)]
    gap = max(abs(likelihood.log_likelihood(values) - other) for values, other in zip(sets, theirs, strict=True))
    print(f"  the two log-likelihoods differ by up to {gap:.1e}", flush=True)
    assert gap < _MOST_GAP, "the likelihoods disagree"


def _check_agreement(first: Result, second: Result) -> None:
    logs = [np.log(result.chains).reshape(-1, len(MEDIANS)) for result in (first, second)]
    error = logs[0].std(axis=0) * np.sqrt(1 / first.effective + 1 / second.effective)
    apart = np.max(abs(logs[0].mean(axis=0) - logs[1].mean(axis=0)) / error)
    ratios = logs[0].std(axis=0) / logs[1].std(axis=0)
    print(f"  the means are up to {apart:.1f} standard errors apart")
    print(f"  the ratios of the standard deviations run from {ratios.min():.2f} to {ratios.max():.2f}")
    assert apart < _MOST_ERRORS, "the posteriors disagree"


def sampling(seconds: float = 150) -> None:
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1")
    if not all(map(peers.installed, ("emcee", "numpyro", "diffrax"))):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        model, data = problem()
        own = ours(model, data)
    rate = own.show("stdlang")
    both = _potential(data)
    _check_densities(model.likelihood(data, list(MEDIANS), rtol=RTOL), both, own)
    peer = numpyro_nuts(both, seconds, own)
    ratio = rate / peer.show("numpyro on diffrax")
    print_ratio("effective draws a second, with warm-up counted for neither", ratio)
    print_ratio("with warm-up counted for stdlang alone", ratio * own.seconds / (own.warm_up + own.seconds))
    _check_agreement(own, peer)


if __name__ == "__main__":
    sampling(*map(float, sys.argv[1:2]))
