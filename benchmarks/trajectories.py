"""One trajectory of each workload, and the sweep."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import method
import numpy as np
import peers
import problems
from method import Tool, print_ratio, race, tuned
from peers import PEERS, Workload
from scipy.integrate import solve_ivp

import stdlang

OSCILLATOR = Workload(
    "blythe_one_sex",
    problems.oscillator,
    problems.oscillator_in_place,
    np.array([2400.0, 100]),
    np.linspace(0, 500, 101),
)
STIFF = Workload(
    "host_vector",
    problems.host_vector,
    problems.host_vector_in_place,
    np.array([9990.0, 10, 0, 20000, 0]),
    np.linspace(0, 200, 101),
    True,
)
GROUPS = Workload(
    "many_groups",
    problems.many_groups,
    problems.many_groups_in_place,
    np.full(1000, 0.01),
    np.linspace(0, 3650, 101),
)


def single(work: Workload, chosen: list[str]) -> None:
    model = stdlang.load(work.spec)
    options = {"t_eval": work.times, "rtol": 3e-14, "atol": 1e-15 * work.small}
    reference = solve_ivp(lambda t, y: work.rates(y, np), work.times[[0, -1]], work.start, "DOP853", **options).y.T
    ours = tuned("stdlang", lambda rtol: lambda: model.simulate(work.times, rtol=rtol).y, reference)
    others = [tuned(name, tool, reference, 1e-5) for peer in chosen for name, tool in PEERS[peer](work)]
    times = race([ours, *others])
    own = times.pop("stdlang")
    if times:
        print_ratio("the fastest peer's time over stdlang's", min(times.values()) / own)


def _heyoka_batches(work: Workload, sets: Any) -> Iterator[tuple[str, Tool]]:
    if not (hy := peers.installed("heyoka")):
        return
    y = hy.make_vars("S", "I")
    system = list(zip(y, problems.oscillator(y, hy, hy.par[0], hy.par[1]), strict=True))

    def tool(size: int, tolerance: float) -> Any:
        start, grid = np.repeat(work.start[:, None], size, 1), np.repeat(work.times[:, None], size, 1)
        solver = hy.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)

        def solve() -> Any:
            out = np.empty((sets.shape[1], len(work.times), 2))
            for first in range(0, len(out), size):
                solver.set_time(0.0)
                solver.state[:], solver.pars[:] = start, sets[:, first : first + size]
                out[first : first + size] = solver.propagate_grid(grid)[-1].transpose(2, 0, 1)
            return out

        return solve

    for size in (4, 8, 16, 32):
        yield f"heyoka, batch of {size}", functools.partial(tool, size)


def _diffrax_batch(work: Workload, sets: Any) -> Iterator[tuple[str, Tool]]:
    def tool(rtol: float) -> Any:
        import jax

        compiled = jax.jit(jax.vmap(peers.diffrax_solver(work, rtol, "Dopri8")))
        return lambda: compiled(*sets).block_until_ready()

    if peers.installed("diffrax"):
        yield "diffrax, vmap", tool


def sweep(chosen: list[str]) -> None:
    work, random = OSCILLATOR._replace(times=np.linspace(0, 500, 11)), np.random.default_rng(0)
    model, sets = (
        stdlang.load(work.spec),
        np.array([random.uniform(0.62, 0.8, 2048), random.uniform(4, 12, 2048)]),
    )

    def ours(rtol: float, threads: int = 1) -> Any:
        return lambda: model.sweep({"c": sets[0], "k": sets[1]}, work.times, rtol, threads=threads).y

    batches = list(_heyoka_batches(work, sets))
    reference = (batches[0][1](1e-16) if batches else ours(1e-14))()
    entry = tuned("stdlang", ours, reference, 1e-7)
    others = [*batches, *(_diffrax_batch(work, sets) if "diffrax" in chosen else ())]
    times = race([entry, *(tuned(name, tool, reference, 1e-7) for name, tool in others)])
    own = times.pop("stdlang")
    if times:
        print_ratio("the fastest peer's time over stdlang's", min(times.values()) / own)
    assert entry
    one, two = method.best_times([entry.solve, ours(entry.tolerance, 2)])
    print_ratio(f"the time on one thread over that on two ({method.duration(two)})", one / two)
