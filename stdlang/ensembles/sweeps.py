"""Solve a model for many parameter sets, a piece at a time. A piece's result depends on its own sets alone."""

from __future__ import annotations

import collections
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError
from stdlang.ir.interpreter import Override, column
from stdlang.runtime import axioms, diagnosis, lanes, tolerances, trajectory
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

KINDS = ("trajectory", "r0", "equilibria")
_MOST_RUNS, _MOST_NUMBERS = 4096, 2_000_000  # in one piece
WAIT_SECONDS = 0.1
"""The longest wait at a time: on Windows, Ctrl-C does not interrupt one."""


class Job(NamedTuple):
    """What all the runs of a sweep share."""

    parameters: ParameterSet
    kind: str
    times: Any
    options: Options
    at: float | None

    def piece_size(self) -> int:
        model = self.parameters.model
        held = len(self.times) * model.width + sum(v.size for v in model.equations.of_kind("param"))
        most = _MOST_RUNS if self.kind == "trajectory" and lanes.suit(model, self.options) else 256
        return max(1, min(most, _MOST_NUMBERS // held))


class Task(NamedTuple):
    first: int
    runs: int
    overrides: dict[str, Override]


@dataclass
class Piece:
    """`y` is run × time (or equilibrium) × state. `numbers` is each run's R0, or each equilibrium's stability.

    The dicts are keyed by the run's number in the whole sweep.
    """

    first: int
    y: Any
    numbers: Any = None
    reasons: dict[int, str] = field(default_factory=dict)
    epochs: dict[int, list[tuple[int, Mapping[str, Override]]]] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)


def task(overrides: dict[str, Override], first: int, runs: int) -> Task:
    cut = slice(first, first + runs)
    return Task(
        first,
        runs,
        {name: [(at, column(given, cut)) for at, given in override] for name, override in overrides.items()},
    )


def joined(parts: Sequence[Piece]) -> Piece:
    """One piece from consecutive ones. Those with fewer equilibria are padded."""
    whole, runs = Piece(parts[0].first, None), sum(len(part.y) for part in parts)
    for part in parts:
        gather(whole, part, runs)
    return whole


def gather(whole: Piece, part: Piece, runs: int) -> None:
    """Put a part in its place in a piece of that many runs."""
    first = part.first - whole.first
    whole.y = _placed(whole.y, part.y, first, runs)
    whole.numbers = None if part.numbers is None else _placed(whole.numbers, part.numbers, first, runs)
    whole.reasons |= part.reasons
    whole.epochs |= part.epochs
    whole.warnings |= part.warnings


def _placed(whole: Floats | None, part: Floats, first: int, runs: int) -> Floats:
    """A part with more equilibria than any before widens the whole."""
    if len(part) == runs:
        return part
    if whole is None or whole.shape[1] < part.shape[1]:
        wider = np.full((runs, *part.shape[1:]), np.nan)
        if whole is not None:
            wider[:, : whole.shape[1]] = whole
        whole = wider
    whole[first : first + len(part), : part.shape[1]] = part
    return whole


def single(job: Job, work: Task, k: int) -> ParameterSet:
    return job.parameters.changed(task(work.overrides, k, 1).overrides)


def solve(job: Job, work: Task) -> Piece:
    model, halt = job.parameters.model, job.options.halt
    piece = Piece(work.first, np.empty((work.runs, len(job.times), model.width)))
    rest: Iterable[int] = range(work.runs)
    if job.kind == "trajectory" and lanes.suit(model, job.options):
        rest = _in_lanes(job, work, piece)
    results: dict[int, Any] = {}
    for k in rest:
        if halt[0]:
            raise KeyboardInterrupt
        try:
            parameters = single(job, work, k)
            if not all(np.isfinite(given).all() for override in parameters.overrides.values() for _, given in override):
                raise StdlangError("a value is missing or is not finite")
            results[k] = _SOLVERS[job.kind](job, parameters, piece, k)
        except StdlangError as error:
            piece.y[k], piece.reasons[work.first + k] = np.nan, str(error)
    if job.kind != "trajectory":
        most = max(map(len, results.values()), default=0) or 1
        piece.y, piece.numbers = (
            np.full((work.runs, most, model.n_states), np.nan),
            np.full((work.runs, most), np.nan),
        )
        for k, found in results.items():
            for j, (y, number) in enumerate(found):
                piece.y[k, j], piece.numbers[k, j] = y, number
    return piece


def _in_lanes(job: Job, work: Task, piece: Piece) -> list[int]:
    """Return the runs that are left for the other path."""
    rows = np.arange(max(work.runs, 2)) % work.runs  # numpy rounds a batch of one differently
    overrides = {
        name: [(at, np.broadcast_to(v, (len(v), work.runs))[:, rows]) for at, v in p]
        for name, p in work.overrides.items()
    }
    parameters, start = job.parameters.changed(overrides), float(job.times[0])
    faults = parameters.faults(start)
    first = parameters.initial(start)
    with np.errstate(all="ignore"):
        atol = tolerances.absolute(parameters.model, first, job.options.rtol, job.options.atol)
    good = lanes.solve(parameters, job.times, job.options, atol, piece.y)
    good[[k for k in faults if k < work.runs]] = False
    if job.options.atol is not None:  # the other path says whether that hides a return
        sunk = (np.abs(piece.y) < atol[: work.runs, None]) & (piece.y != 0) & parameters.model.can_regrow
        good &= ~sunk.any(axis=(1, 2))
    if not good.all():
        piece.y[~good] = first[: work.runs][~good, None]
    if not piece.y.min() >= 0:
        for k, (row, state) in trajectory.overshoot(
            parameters, piece.y, first[: work.runs], atol[: work.runs], job.options.rtol
        ).items():
            message = diagnosis.negative(single(job, work, k), job.times[row], piece.y[k, row], state)
            piece.warnings[work.first + k] = [message] if good[k] else []
    kept = np.flatnonzero(good)
    for row in (
        range(0, len(job.times), 1 + len(job.times) // 12) if parameters.model.checked.mixings and len(kept) else ()
    ):
        places = [f" in run {work.first + k} at t = {job.times[row]:.6g}" for k in kept]
        if found := axioms.breaches(
            parameters.part(kept), np.full(len(kept), job.times[row]), piece.y[kept, row], places
        ):
            piece.warnings[-1] = [breach.render(parameters.model.checked.source) for breach in found]
            break
    return np.flatnonzero(~good).tolist()


def _trajectory(job: Job, parameters: ParameterSet, piece: Piece, k: int) -> None:
    simulation = Simulation(parameters, job.times, job.options).solve()
    warnings = trajectory.warnings(simulation)
    if parameters.model.densities and piece.first + k == 0:
        warnings += refinement.of_run(simulation)[1]
    piece.y[k], piece.warnings[piece.first + k] = simulation.out, warnings
    if simulation.fired:
        piece.epochs[piece.first + k] = [(row, then.overrides) for row, then in simulation.epochs]


def _system(job: Job, parameters: ParameterSet, piece: Piece, k: int) -> System:
    system = System(parameters.checked(job.at or 0.0), job.at)
    piece.warnings[piece.first + k] = system.warnings
    return system


def _r0(job: Job, parameters: ParameterSet, piece: Piece, k: int) -> list[tuple[Any, float]]:
    system = _system(job, parameters, piece, k)
    found = next_generation.generation(system)
    if parameters.model.densities and piece.first + k == 0:
        system.warnings += refinement.advice(parameters, refinement.of_r0(system, found.r0), "R0")
    return [(found.state, found.r0)]


def _equilibria(job: Job, parameters: ParameterSet, piece: Piece, k: int) -> list[tuple[Any, float]]:
    system = _system(job, parameters, piece, k)
    found = search.find(system)
    if any(item.dimension for item in found):
        system.warn("there is a continuum of equilibria, of which one point is listed")
    for item in found if parameters.model.densities and piece.first + k == 0 else ():
        system.warnings += refinement.advice(parameters, refinement.of_equilibrium(system, item.y), "an equilibrium")
    return [(item.y, np.nan if item.stable is None else item.stable) for item in found]


_SOLVERS: dict[str, Any] = dict(zip(KINDS, (_trajectory, _r0, _equilibria), strict=True))


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.lru_cache(maxsize=4)
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, because new threads take milliseconds to reach their own cores. A forked process gets its own."""
    return ThreadPoolExecutor(threads)


def _result(future: Future[Piece]) -> Piece:
    while not future.done():
        wait([future], WAIT_SECONDS)
    return future.result()


def on_threads(job: Job, tasks: Iterable[Task], threads: int) -> Iterator[Piece]:
    """In order, with only a few pieces held at once. The calling thread only waits, so Ctrl-C reaches it."""
    halt = np.zeros(1, np.int64)
    job = job._replace(options=job.options._replace(halt=halt))
    pool, pending = _pool(threads, os.getpid()), collections.deque[Future[Piece]]()
    try:
        for work in tasks:
            pending.append(pool.submit(solve, job, work))
            if len(pending) > threads + 1:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        halt[0] = 1
        for future in pending:
            future.cancel()


class Digest:
    """One message for each kind of doubt in a sweep."""

    def __init__(self) -> None:
        self._kinds: dict[str, list[Any]] = {}

    def add(self, piece: Piece) -> None:
        failures = ((run, "failed: " + reason) for run, reason in piece.reasons.items())
        for run, message in (
            *failures,
            *((run, text) for run, texts in piece.warnings.items() for text in texts),
        ):
            kind = "failed" if message.startswith("failed") else re.sub(r"[-+.\de]+", "", message)[:60]
            self._kinds.setdefault(kind, [run, message, 0])[2] += 1

    def messages(self) -> list[str]:
        return [
            message
            if run < 0
            else (
                f"run {run}{f' (and {count - 1:,} more)' if count > 1 else ''}"
                f"{' ' if kind == 'failed' else ': '}{message}"
            )
            for kind, (run, message, count) in self._kinds.items()
        ]
