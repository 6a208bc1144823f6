"""Compare tools at equal measured error.

The error is the largest deviation from a reference over all output times, relative to each state's largest
value. Each tool runs at the loosest tolerance, in half decades, that keeps it within LARGEST_ERROR.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

LARGEST_ERROR = 1e-7
Solve = Callable[[], Any]
Tool = Callable[[float], Solve]
"""A tolerance → a call that gives time × state, or run × time × state."""


class Entry(NamedTuple):
    name: str
    tolerance: float
    error: float
    solve: Solve


def error(got: Any, reference: Any) -> float:
    return float((np.abs(got - reference).max(axis=-2) / np.abs(reference).max(axis=-2)).max())


def tuned(name: str, tool: Tool, reference: Any, loosest: float = 1e-4) -> Entry | None:
    for tolerance in loosest * 10 ** (-np.arange(22) / 2):
        if tolerance < 1e-14:
            break
        solve = tool(float(tolerance))
        if (found := error(np.asarray(solve()), reference)) <= LARGEST_ERROR:
            return Entry(name, tolerance, found, solve)
    print(f"  {name} did not reach an error of {LARGEST_ERROR:g}")
    return None


def best_times(calls: list[Solve], seconds: float = 3.0) -> list[float]:
    """The best of several warm runs. The calls take turns, so that a busy moment harms none more than another."""
    best = [np.inf] * len(calls)
    for _ in range(5):
        for k, call in enumerate(calls):
            end = time.perf_counter() + seconds / 5 / len(calls)
            while True:
                start = time.perf_counter()
                call()
                best[k] = min(best[k], time.perf_counter() - start)
                if time.perf_counter() > end:
                    break
    return best


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.0f} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.2f} s"
    )


def print_ratio(what: str, ratio: float) -> None:
    print(f"  {what}: {ratio:.2f}×", flush=True)


def race(entries: list[Entry | None]) -> dict[str, float]:
    """Print each tool's time in its best form, and its ratio to the first's."""
    ready = [entry for entry in entries if entry]
    found: dict[str, float] = {}
    timed = sorted(
        zip(best_times([entry.solve for entry in ready]), range(len(ready)), strict=True),
        key=lambda pair: (pair[1] > 0, pair[0]),
    )
    for seconds, k in timed:
        if (entry := ready[k]).name not in found:
            found[entry.name] = seconds
            print(
                f"  {entry.name:<24}{duration(seconds):>10}{seconds / timed[0][0]:>9.2f}×   tolerance "
                f"{entry.tolerance:.0e}, error {entry.error:.0e}"
            )
    return found
