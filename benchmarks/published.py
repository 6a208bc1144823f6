"""A model of the size that people publish: one run, a sweep, and the gradient of a likelihood."""

from __future__ import annotations

from typing import Any

import method
import numpy as np
import peers
from method import print_ratio, race, tuned

import stdlang

RUNS = 256
_STEP = 1e-4  # of the peer's central differences, relative to each value


def _with_counts(result: Any) -> Any:
    """The states and then the running totals of the counts, as the peer has them."""
    counts = np.concatenate([result["diagnoses"], result["infections"][..., None]], axis=-1)
    return np.concatenate([result.y, counts.cumsum(axis=-2)], axis=-1)


def _against(ours: method.Entry | None, peer: method.Entry | None) -> None:
    own, theirs = race([ours, peer]).values()
    print_ratio("the peer's time over stdlang's", theirs / own)


def _timed_alone(entry: method.Entry | None, call: Any) -> method.Entry | None:
    """The error is measured on the counts too, but rearranging them is not timed."""
    return entry and entry._replace(solve=lambda: call(entry.tolerance).y)


def one_run() -> None:
    if not peers.installed("numbalsoda"):
        return
    import programme as by_hand

    model, values = stdlang.load("programme"), np.array(list(by_hand.VALUES.values()))
    reference = by_hand.solve(values, by_hand.START, 1e-13)
    peer = tuned("by hand, numbalsoda", lambda tol: lambda: by_hand.solve(values, by_hand.START, tol), reference)
    for title, given in (("with the spec's values", None), ("with values given", {"clearance": 1.1, "beta[f]": 0.55})):
        print(f"  {title}")

        def run(rtol: float, given: Any = given) -> Any:
            return model.simulate(by_hand.TIMES, given, rtol=rtol)

        _against(_timed_alone(tuned("stdlang", lambda rtol: lambda: _with_counts(run(rtol)), reference), run), peer)


def sweep() -> None:
    if not peers.installed("numbalsoda"):
        return
    import programme as by_hand

    model, random = stdlang.load("programme"), np.random.default_rng(0)
    ranges = {"assortative": (0.1, 0.5), "clearance": (0.8, 1.4), "efficacy": (0.2, 0.6)}
    sets = {name: random.uniform(*ends, RUNS) for name, ends in ranges.items()}
    rows = np.column_stack([sets.get(name, np.full(RUNS, value)) for name, value in by_hand.VALUES.items()])

    def peer(tolerance: float) -> Any:
        return lambda: [by_hand.solve(row, by_hand.START, tolerance) for row in rows]

    def run(rtol: float) -> Any:
        return model.sweep(sets, by_hand.TIMES, rtol, threads=1)

    reference = np.array(peer(1e-13)())
    ours = tuned("stdlang", lambda rtol: lambda: _with_counts(run(rtol)), reference, 1e-6)
    _against(_timed_alone(ours, run), tuned("by hand, numbalsoda", peer, reference, 1e-7))


def gradient() -> None:
    """The peer's differences are timed at the tolerance of its one run, whether or not they are as accurate as ours."""
    if not peers.installed("numbalsoda"):
        return
    import programme as by_hand

    model, values = stdlang.load("programme"), np.array(list(by_hand.VALUES.values()))
    reference = by_hand.solve(values, by_hand.START, 1e-13)
    peer = tuned("", lambda tol: lambda: by_hand.solve(values, by_hand.START, tol), reference)
    assert peer
    seen = np.round(1.02 * np.diff(reference[:, by_hand.INFECTIONS]))
    everything, names = np.concatenate([values, by_hand.START]), [*by_hand.VALUES, *model.states]

    def log_likelihood(vector: Any, tolerance: float) -> float:
        mean = np.diff(by_hand.solve(vector[: len(values)], vector[len(values) :], tolerance)[:, by_hand.INFECTIONS])
        return float(seen @ np.log(mean / seen) - (mean - seen).sum())

    def differences(free: list[int], tolerance: float, step: float = _STEP) -> Any:
        moves = step * np.diag(np.maximum(everything, everything == 0))[free]
        ends = [[log_likelihood(everything + sign * move, tolerance) for move in moves] for sign in (1, -1)]
        return np.subtract(*ends) / (2 * moves.sum(axis=1))

    for free in (list(range(12)), [*range(12), *range(14, 102)]):  # the second adds initial values
        print(f"  by {len(free)} values")
        units = np.maximum(everything, everything == 0)[free]
        exact = (4 * differences(free, 1e-14, 5e-4) - differences(free, 1e-14, 1e-3)) / 3 * units

        def ours(rtol: float, free: list[int] = free, units: Any = units) -> Any:
            data = {"t": by_hand.TIMES[1:], "infections": seen}
            density = model.likelihood(data, [names[k] for k in free], likelihood="poisson", rtol=rtol)
            return lambda: (density.gradient(density.start) * units)[:, None]

        def theirs(free: list[int] = free, units: Any = units) -> Any:
            return (differences(free, peer.tolerance) * units)[:, None]

        error = method.error(theirs(), exact[:, None])
        _against(
            tuned("stdlang", ours, exact[:, None]), method.Entry("differences by hand", peer.tolerance, error, theirs)
        )


PLAIN = """
group sex = f, m
group risk = 1..6
index s in sex
index i, j in risk
param beta = 0.5
param care = 2
param screening = 0.2
param partners[i] = 0.5 * 1.8^(i - 1)
compartment S[s, i] = 990
infected I[s, i] = 10
compartment R[s, i] = 0
let met[s] = sum(partners[j] * I[s, j] for j) / sum(partners[j] * (S[s, j] + I[s, j] + R[s, j]) for j)
let force[s, i] = beta * partners[i] * (met[m] if s == f else met[f])
infect S[s, i] -> I[s, i] : force[s, i] * S[s, i]
flow I[s, i] -> R[s, i] : (care + screening) * I[s, i]
flow R[s, i] -> S[s, i] : 1.5 * R[s, i]
"""
EXTRAS = """
input reach = linear([0, 5, 20], [0.5, 1, 1.5])
at 10 : care = 1.2 * care
count cases = sum(force[s, i] * S[s, i] for s, i)
"""


def extras() -> None:
    """What a count, an input and an event add to a sweep of 36 states."""
    times, sets = np.arange(21.0), {"beta": np.random.default_rng(0).uniform(0.3, 0.7, 1024)}
    entries = []
    for name, text in (("plain", PLAIN), ("with them", PLAIN.replace("+ screening", "+ reach * screening") + EXTRAS)):
        model = stdlang.loads(text)

        def tool(rtol: float, model: Any = model) -> Any:
            return lambda: model.sweep(sets, times, rtol, threads=1).y

        entries.append(tuned(name, tool, tool(1e-13)()))
    plain, fuller = race(entries).values()
    print_ratio("the time with them over that without", fuller / plain)
