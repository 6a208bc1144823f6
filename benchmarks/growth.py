"""How time and memory grow with the number of groups, and with the number of separate equations."""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import method
import numpy as np

import stdlang

TASKS = {
    "explicit run": lambda model: model.simulate(np.linspace(0, 3650, 101), method="explicit"),
    "stiff run": lambda model: model.simulate(np.linspace(0, 3650, 101), method="stiff"),
    "R0": lambda model: model.r0(),
    "equilibria": lambda model: model.equilibria(),
}
SPECS = Path(__file__).parent.parent / "specs"


def groups_text(n: int) -> str:
    return (SPECS / "many_groups.std").read_text("utf-8").replace("1..1000", f"1..{n}")


def equations_text(n: int) -> str:
    lines = (
        f"param k{i} = {1 + i / n}\ncompartment x{i} = 1\nx{i}' = x{(i + 1) % n} / (1 + x{i}^2) - k{i} * x{i}"
        for i in range(n)
    )
    return "\n".join(lines)


def _memory(field: str) -> int:
    return (
        next(
            int(line.split()[1])
            for line in Path("/proc/self/status").read_text().splitlines()
            if line.startswith(field)
        )
        * 1024
    )


def _measure(task: str, n: int) -> tuple[float, float]:
    """In a process of its own. A small model goes first, so that imports and the solvers are not counted."""
    import tracemalloc

    if task in TASKS:
        TASKS[task](stdlang.loads(groups_text(n)))
        tracemalloc.start()
        TASKS[task](model := stdlang.loads(groups_text(n)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return method.best_times([lambda: TASKS[task](model)], 1.0)[0], peak
    text = groups_text if task == "compile" else equations_text
    stdlang.loads(text(7)).simulate([0, 1], method="stiff")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["STDLANG_CACHE"] = folder
        stdlang.loads(text(8)).simulate([0, 1], method="stiff")
        before, start = _memory("VmRSS"), time.perf_counter()
        stdlang.loads(text(n)).simulate([0, 1e-3], method="stiff" if task != "compile" else "explicit")
        return time.perf_counter() - start, max(_memory("VmHWM") - before, 1)


def _apart(task: str, n: int) -> Any:
    return json.loads(
        subprocess.run([sys.executable, __file__, task, str(n)], stdout=subprocess.PIPE, check=True).stdout
    )


def _series(task: str, sizes: tuple[int, ...]) -> list[Any]:
    found = [_apart(task, n) for n in sizes]
    print(
        f"  {task}: "
        + "; ".join(f"{n:,}: {method.duration(s)}, {m / 1e6:.1f} MB" for n, (s, m) in zip(sizes, found, strict=True))
    )
    return found


def groups() -> None:
    few, many = (min(_apart("compile", n)[0] for _ in range(3)) for n in (10, 100_000))
    method.print_ratio(f"compiling 100,000 groups ({method.duration(many)}) over 10", many / few)
    for task in TASKS:
        found = _series(task, (1000, 10_000, 100_000))
        for k, what in enumerate(("time", "memory")):
            worse = max(b[k] / a[k] for a, b in itertools.pairwise(found))
            method.print_ratio(f"{what}, at the worse tenfold step", worse)


def equations() -> None:
    small, large = _series("compile rates and Jacobian", (100, 1000))
    for k, what in enumerate(("time", "memory")):
        method.print_ratio(f"{what}, for ten times the equations", large[k] / small[k])


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]))))
