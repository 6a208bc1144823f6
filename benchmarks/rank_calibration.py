"""Simulation-based calibration (Talts and others, 2018): python benchmarks/rank_calibration.py [REPEATS]

Values are drawn from the priors, and data from those values. If the posterior is right, the rank of each true value
among its draws is uniform. So is that of the log-likelihood, which also shows errors in how the values vary together.
The data are simulated with scipy, from a hand-written right-hand side.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
from scipy import integrate, stats

import stdlang

SPEC = """
param beta = 2
param recovery = 1
param reported = 0.5
param size = 20
compartment S = 990
infected I = 10
infect S -> I : beta * S * I / (S + I)
flow I -> S : recovery * I
count recoveries = recovery * I
output prevalence = I / (S + I)
prior beta ~ lognormal(0.7, 0.3)
prior recovery ~ gamma(20, 20)
prior reported ~ uniform(0.1, 1)
prior size ~ lognormal(3, 0.5)
prior I ~ lognormal(2.3, 0.4)
observe cases ~ negbin(reported * recoveries, size)
observe positive ~ binomial(200, prevalence)
"""
PRIORS = {
    "beta": stats.lognorm(0.3, scale=np.exp(0.7)),
    "recovery": stats.gamma(20, scale=1 / 20),
    "reported": stats.uniform(0.1, 0.9),
    "size": stats.lognorm(0.5, scale=np.exp(3)),
    "I": stats.lognorm(0.4, scale=np.exp(2.3)),
}
YEARS = np.arange(9.0)
_DRAWS = 512
_LEAST_P = 0.001  # for each of six tests


def distributions(values: Any) -> tuple[Any, Any]:
    """Of the cases and the positives, as year × set."""
    beta, recovery, reported, size, first = values
    total = 990 + first

    def rates(t: float, y: Any) -> Any:
        infected = y[: len(first)]
        return np.concatenate([(beta * (1 - infected / total) - recovery) * infected, recovery * infected])

    solved = integrate.solve_ivp(rates, YEARS[[0, -1]], np.append(first, 0 * first), t_eval=YEARS, rtol=1e-9, atol=1e-9)
    infected, recovered = np.split(solved.y.T, 2, axis=1)
    mean = reported * np.diff(recovered, axis=0)
    return stats.nbinom(size, size / (size + mean)), stats.binom(200, infected[1:] / total)


def ranks(model: stdlang.Model, seed: int) -> Any:
    random = np.random.default_rng(seed)
    truth = np.array([prior.rvs(1, random_state=random) for prior in PRIORS.values()])
    cases, positive = (own.rvs((len(YEARS) - 1, 1), random_state=random) for own in distributions(truth))
    data = {"t": YEARS[1:], "cases": cases[:, 0], "positive": positive[:, 0]}
    draws = model.posterior(data, draws=_DRAWS, seed=seed, progress=False).draws
    values = np.column_stack([truth, np.array([draws[name] for name in PRIORS])])
    of_cases, of_positive = distributions(values)
    values = np.vstack([values, (of_cases.logpmf(cases) + of_positive.logpmf(positive)).sum(axis=0)])
    return ((values[:, 1:] < values[:, :1]).sum(axis=1) + random.random()) / (_DRAWS + 1)


def main(repeats: int) -> None:
    warnings.simplefilter("ignore", stdlang.StdlangWarning)
    model = stdlang.loads(SPEC)
    found = np.array([ranks(model, seed) for seed in range(repeats)])
    chances = stats.kstest(found, "uniform").pvalue
    for name, own, chance in zip([*PRIORS, "log-likelihood"], found.T, chances, strict=True):
        fifths = np.histogram(own, 5, (0, 1))[0]
        covered = np.mean(abs(own - 0.5) < 0.475)
        print(f"{name:<16}ranks by fifths {fifths}, {covered:.0%} in the 95% interval, p = {chance:.3f}")
    sys.exit(int(chances.min() < _LEAST_P))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
