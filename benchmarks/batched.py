"""The cost of R0, of the equilibria and of a start at equilibrium for one set of a sweep, in runs of the same sweep."""

from __future__ import annotations

import functools
import warnings

import numpy as np
from method import best_times, duration, print_ratio

import stdlang

_SEARCHED = 4  # sets whose equilibria are timed; each is searched on its own, so more would only take longer
_STRATIFIED = """
group sex = f, m
group risk = 1..6
index s in sex
index i, j in risk
param size[i] = [50000, 25000, 12000, 6000, 2000, 500]
param partners[i] = [0.3, 1, 2, 4, 8, 20]
param beta = 0.5
param clearance = 1.1
param assortative = 0.3
compartment S[s, i] = 0.99 * size[i]
infected    I[s, i] = 0.01 * size[i]
compartment R[s, i] = 0
let N[s, i] = S[s, i] + I[s, i] + R[s, i]
let anyone[s] = sum(partners[j] * I[s, j] for j) / sum(partners[j] * N[s, j] for j)
let met[s, i] = assortative * I[s, i] / N[s, i] + (1 - assortative) * anyone[s]
recruit S[s, i] : size[i] / 20
infect S[s, i] -> I[s, i] : beta * partners[i] * S[s, i] * (met[m, i] if s == f else met[f, i])
flow I[s, i] -> R[s, i] : clearance * I[s, i]
flow R[s, i] -> S[s, i] : 2 * R[s, i]
flow S[s, i] -> : S[s, i] / 20
flow I[s, i] -> : I[s, i] / 20
flow R[s, i] -> : R[s, i] / 20
"""


def _compare(title: str, model: stdlang.Model, ranges: dict[str, tuple[float, float]], runs: int, until: int) -> None:
    sets = stdlang.sample(ranges, runs, method="lhs", seed=0)
    few = {name: values[:_SEARCHED] for name, values in sets.items()}
    sweep = functools.partial(model.sweep, threads=1)
    calls = [
        lambda: sweep(sets, np.linspace(0, until, 21)),
        lambda: sweep(sets, of="r0", at=until),
        lambda: sweep(few, of="equilibria", at=until),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        run, r0, equilibria = np.array(best_times(calls)) / [runs, runs, _SEARCHED]
    print(f"  {title}: a run takes {duration(run)}, R0 {duration(r0)}, and the equilibria {duration(equilibria)}")
    print_ratio("R0's time over a run's", r0 / run)
    print_ratio("the equilibria's time over a run's", equilibria / run)


def _start(name: str, ranges: dict[str, tuple[float, float]], runs: int, until: int) -> None:
    sets, times = stdlang.sample(ranges, runs, method="lhs", seed=0), np.linspace(0, until, 21)
    sweep = functools.partial(stdlang.load(name).sweep, sets, times, threads=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        declared, settled = np.array(best_times([sweep, lambda: sweep(initial="equilibrium")])) / runs
    print(f"  {name}, {runs} sets: a run takes {duration(declared)}, and from equilibrium {duration(settled)}")
    print_ratio("the added time over a run's", settled / declared - 1)


def batched() -> None:
    mixing = {"assortative": (0.1, 0.5), "clearance": (0.8, 1.4)}
    _compare("blythe_one_sex", stdlang.load("blythe_one_sex"), {"c": (0.5, 1), "k": (4, 12)}, 2048, 100)
    _compare("host_vector", stdlang.load("host_vector"), {"bites": (60, 180), "sigma": (2, 6)}, 2048, 20)
    _compare("36 states", stdlang.loads(_STRATIFIED), mixing, 1024, 20)
    _compare("programme", stdlang.load("programme"), mixing | {"efficacy": (0.2, 0.6)}, 256, 20)
    _start("host_vector", {"bites": (60, 180), "sigma": (2, 6)}, 2048, 20)
    _start("screening", {"c": (1.2, 2.4)}, 256, 12)
    _start("programme", mixing, 256, 20)
