"""Stochastic runs beside hand-written numba loops and rebop."""

from __future__ import annotations

import importlib.util
import math
from typing import Any

import numba
import numpy as np
import programme as by_hand
from method import best_times, duration, error, print_ratio
from programme import DIAGNOSES, INFECTIONS, A, T, U, V, Y

import stdlang
from stdlang.ensembles import jump_methods
from stdlang.ensembles.pieces import Task

SIR = """
compartment S = 990
infected I = 10
compartment R = 0
param beta = 2
param gamma = 1
infect S -> I : beta * S * I / 1000
flow I -> R : gamma * I
"""
GROUPS = """
group g = 1..{n}
index i, j in g
param c[i] = 1 + 2 * (i - 1) / {n}
compartment S[i] = 100
infected I[i] = 10
let N[i] = S[i] + I[i]
mixing p = preferred(c * N, 0.3)
infect S[i] -> I[i] : c[i] * S[i] * sum(p[i, j] * I[j] / N[j] for j)
flow I[i] -> S[i] : I[i]
count events = sum(I) + sum(c[i] * S[i] * sum(p[i, j] * I[j] / N[j] for j) for i)
"""
RUNS, LEAPING_RUNS, DAYS = 10_000, 256, 365


@numba.njit(fastmath=True, error_model="numpy")
def _direct(runs: int, times: Any, random: Any) -> Any:
    out = np.empty((runs, len(times), 3))
    for run in range(runs):
        s, i, t, k = 990.0, 10.0, 0.0, 0
        while k < len(times):
            infection = 0.002 * s * i
            total = infection + i
            t = t + random.standard_exponential() / total if total > 0 else 1e300
            while k < len(times) and times[k] < t:
                out[run, k, 0], out[run, k, 1], out[run, k, 2] = s, i, 1000 - s - i
                k += 1
            infects = random.random() * total < infection
            s, i = s - infects, i + 2 * infects - 1
    return out


def _rebop() -> Any:
    """Through the call beneath `run`, which would make an xarray of each run."""
    from rebop._lib import Gillespie

    sir = Gillespie()
    sir.add_reaction(0.002, ["S", "I"], ["I", "I"])
    sir.add_reaction(1.0, ["I"], ["R"])
    sir.set_init({"S": 990, "I": 10})
    return np.array([sir.run(30, 30, params={}, seed=k)[1]["R"] for k in range(RUNS)])


def exact() -> None:
    model, times = stdlang.loads(SIR), np.arange(31.0)
    tools = {
        "stdlang": lambda: model.stochastic(times, RUNS, method="exact", threads=1)["R"],
        "by hand": lambda: _direct(RUNS, times, np.random.default_rng(1))[:, :, 2],
    }
    if importlib.util.find_spec("rebop"):
        tools["rebop"] = _rebop
    sizes = [tool()[:, -1].mean() for tool in tools.values()]
    seconds = best_times(list(tools.values()), 6.0)
    for name, own, size in zip(tools, seconds, sizes, strict=True):
        print(f"  {name:<12}{duration(own):>10}{own / seconds[0]:>9.2f}×   mean final size {size:.1f}")


def groups() -> None:
    for n in (10, 100, 1000, 10_000):
        model, runs = stdlang.loads(GROUPS.format(n=n)), max(1, 3200 // n)

        def solve(model: stdlang.Model = model, runs: int = runs) -> Any:
            return model.stochastic([0, 1], runs, method="exact", threads=1)

        events = solve()["events"].sum()
        print(f"  {n:>6,} groups: {best_times([solve], 0.5)[0] / events * 1e9:,.0f} ns an event", flush=True)


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _binomial(random: Any, n: float, p: float, has_noise: bool) -> float:
    if not has_noise:
        return n * p
    return float(random.binomial(int(n), p)) if n > 0 and p > 0 else 0.0


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _exits(random: Any, n: float, a: float, b: float, dt: float, has_noise: bool) -> tuple[float, float, float]:
    """Those who leave at the rate a, at the rate b, and by ageing."""
    total = a + b + by_hand.AGEING
    left = _binomial(random, n, -math.expm1(-total * dt), has_noise)
    first = _binomial(random, left, a / total, has_noise)
    second = _binomial(random, left - first, b / (b + by_hand.AGEING), has_noise)
    return first, second, left - first - second


@numba.njit(fastmath=True, error_model="numpy")
def _binomial_steps(p: Any, per_year: int, random: Any, has_noise: bool) -> Any:
    """One run of `programme` in the Euler-multinomial steps that odin and pomp take."""
    out, y, dt = np.empty((21, len(by_hand.START))), np.copy(by_hand.START), 1 / per_year
    out[0], force = y, np.empty(6)
    for step in range(20 * per_year):
        t = (step + 0.5) * dt
        screened = p[by_hand.REACH] * np.interp(t, by_hand.STOPS, by_hand.SCREENING)
        uptake = p[by_hand.PLANNED] if t > 12 else 0.0
        for sex in range(2):
            carried = offered = 0.0
            for risk in range(3):
                met = by_hand.partners_in(y, 12 - 12 * sex + 4 * risk)
                carried, offered = (
                    carried + p[by_hand.PARTNERS + risk] * met[0],
                    offered + p[by_hand.PARTNERS + risk] * met[1],
                )
                force[3 * sex + risk] = p[by_hand.ASSORTATIVE] * met[0] / met[1]
            for risk in range(3):
                force[3 * sex + risk] += (1 - p[by_hand.ASSORTATIVE]) * carried / offered
                force[3 * sex + risk] *= p[by_hand.BETA + sex] * (1 + p[by_hand.DRIFT] * t) * p[by_hand.PARTNERS + risk]
        for group in range(6):
            recruits = by_hand.SIZE[group % 3] / 5 * dt
            younger = float(random.poisson(recruits)) if has_noise else recruits, 0.0, 0.0, 0.0, 0.0
            for band in range(4):
                k, own = 4 * group + band, force[group] * by_hand.BY_AGE[band]
                u = _exits(random, y[U + k], own, uptake, dt, has_noise)
                v = _exits(random, y[V + k], own * (1 - p[by_hand.EFFICACY]), by_hand.WANING, dt, has_noise)
                a = _exits(random, y[A + k], p[by_hand.CLEARANCE], screened, dt, has_noise)
                s = _exits(random, y[Y + k], p[by_hand.CARE], 0.0, dt, has_noise)
                cured = _exits(random, y[T + k], by_hand.CURE, 0.0, dt, has_noise)
                ill = _binomial(random, u[0] + v[0], p[by_hand.SYMPTOMATIC + group // 3], has_noise)
                y[U + k] += younger[0] - u[0] - u[1] - u[2] + v[1] + a[0] + cured[0]
                y[V + k] += younger[1] - v[0] - v[1] - v[2] + u[1]
                y[A + k] += younger[2] - a[0] - a[1] - a[2] + u[0] + v[0] - ill
                y[Y + k] += younger[3] - s[0] - s[2] + ill
                y[T + k] += younger[4] - cured[0] - cured[2] + a[1] + s[0]
                y[DIAGNOSES + group // 3] += a[1] + s[0]
                y[INFECTIONS] += u[0] + v[0]
                younger = u[2], v[2], a[2], s[2], cured[2]
        if (step + 1) % per_year == 0:
            out[(step + 1) // per_year] = y
            y[DIAGNOSES:] = 0.0
    return out


def leaps() -> None:
    """A method's error in the mean is that of its steps without their noise, against the deterministic run."""
    model, times, values = stdlang.load("programme"), by_hand.TIMES, np.array(list(by_hand.VALUES.values()))
    run, random = model.simulate(times, rtol=1e-10), np.random.default_rng(1)
    reference = np.column_stack([run.y, run["diagnoses"], run["infections"]])

    def solve() -> Any:
        return model.stochastic(times, LEAPING_RUNS, method="leap", threads=1)

    def errors(y: Any) -> tuple[float, float]:
        return error(y, reference), error(y[:, INFECTIONS:], reference[:, INFECTIONS:])

    job = solve()._job
    ours = errors(jump_methods._trial(job, Task(0, 1, {}), job.options.rtol).y[0])
    equal = DAYS
    while errors(_binomial_steps(values, equal, random, False))[0] > ours[0]:
        equal = round(1.1 * equal)
    _binomial_steps(values, 1, random, True)
    calls = [solve, *(lambda n=n: _binomial_steps(values, n, random, True) for n in (equal, DAYS))]
    own, *others = best_times(calls)
    print(f"  stdlang: {duration(own / LEAPING_RUNS)} a run; error {ours[0]:.2%}, and {ours[1]:.3%} in infections")
    for steps, seconds in zip((equal, DAYS), others, strict=True):
        found = errors(_binomial_steps(values, steps, random, False))
        what = f"by hand, {steps:,} steps a year; error {found[0]:.2%}, and {found[1]:.3%} in infections"
        print_ratio(what, seconds * LEAPING_RUNS / own)
