"""Each peer, in the best form that we know. One that is not installed is skipped, and said to be."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import problems
from method import Tool

ABSOLUTE = (1.0, 1e-4)  # atol is tried at these multiples of rtol times the smallest initial value


class Workload(NamedTuple):
    spec: str
    rates: Callable[..., Any]
    in_place: Callable[..., Any]
    start: Any
    times: Any
    is_stiff: bool = False

    @property
    def small(self) -> float:
        return float(self.start[self.start > 0].min())


def installed(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"  {name} is not installed, so it is left out")
        return None


def heyoka(work: Workload) -> Iterator[tuple[str, Tool]]:
    if not (hy := installed("heyoka")):
        return
    y = hy.make_vars(*(f"y{k}" for k in range(len(work.start))))
    system = list(zip(y, work.rates(y, hy), strict=True))

    def tool(tolerance: float) -> Any:
        solver = hy.taylor_adaptive(system, work.start, tol=tolerance, fast_math=True, compact_mode=len(y) > 100)

        def solve() -> Any:
            solver.time, solver.state[:] = 0.0, work.start
            return solver.propagate_grid(work.times)[-1]

        return solve

    yield "heyoka", tool


def numbalsoda(work: Workload) -> Iterator[tuple[str, Tool]]:
    if not (library := installed("numbalsoda")):
        return
    import numba

    function, data = (
        numba.cfunc(library.lsoda_sig, fastmath=True, error_model="numpy")(work.in_place),
        np.array([0.7, 10.0]),
    )
    for name in ("dop853", "lsoda") if len(work.start) < 100 else ("dop853",):
        for share in ABSOLUTE:

            def tool(rtol: float, name: str = name, atol: float = share * work.small) -> Any:
                return lambda: getattr(library, name)(
                    function.address, work.start, work.times, data, rtol, rtol * atol, 1_000_000
                )[0]

            yield f"numbalsoda {name}", tool


def scipy(work: Workload) -> Iterator[tuple[str, Tool]]:
    from scipy.integrate import solve_ivp

    def tool(method: str, rtol: float) -> Any:
        options = {
            "method": method,
            "t_eval": work.times,
            "rtol": max(rtol, 3e-14),
            "atol": 1e-4 * rtol * work.small,
        }
        return lambda: solve_ivp(lambda t, y: work.rates(y, np), work.times[[0, -1]], work.start, **options).y.T

    for method in ("DOP853", "LSODA"):
        yield "scipy solve_ivp", functools.partial(tool, method)


def roadrunner(work: Workload) -> Iterator[tuple[str, Tool]]:
    if not (library := installed("roadrunner")) or not (antimony := installed("antimony")):
        return
    antimony.loadAntimonyString(problems.ANTIMONY[work.spec])
    runner = library.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.selections = [f"x{k}" for k in range(1000)] if len(work.start) > 100 else list("SIRUV"[: len(work.start)])
    runner.integrator.stiff = work.is_stiff

    def tool(rtol: float) -> Any:
        def solve() -> Any:
            runner.reset()
            runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, 1e-4 * rtol
            return runner.simulate(0, work.times[-1], len(work.times))

        return solve

    yield "libroadrunner", tool


def diffrax_solver(work: Workload, rtol: float, solver: str) -> Any:
    """A function of the rates' extra arguments."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, y, extra: jax.numpy.asarray(work.rates(y, jax.numpy, *extra)))
    options = {
        "saveat": diffrax.SaveAt(ts=work.times),
        "stepsize_controller": diffrax.PIDController(rtol, 1e-4 * rtol * work.small),
        "max_steps": 10**6,
    }
    return lambda *extra: (
        diffrax.diffeqsolve(
            term,
            getattr(diffrax, solver)(),
            0.0,
            work.times[-1],
            None,
            jax.numpy.array(work.start),
            extra,
            throw=False,
            **options,
        ).ys
    )


def diffrax(work: Workload) -> Iterator[tuple[str, Tool]]:
    if not installed("diffrax"):
        return
    import jax

    def tool(solver: str, rtol: float) -> Any:
        compiled = jax.jit(diffrax_solver(work, rtol, solver))
        return lambda: compiled().block_until_ready()

    for solver in ("Kvaerno5", "Tsit5") if work.is_stiff else ("Dopri8",):
        yield "diffrax", functools.partial(tool, solver)


PEERS = {
    "heyoka": heyoka,
    "numbalsoda": numbalsoda,
    "scipy": scipy,
    "libroadrunner": roadrunner,
    "diffrax": diffrax,
}
