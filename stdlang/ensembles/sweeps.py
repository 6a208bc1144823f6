"""Solve a model for many parameter sets, a piece at a time. A piece's result depends on its own sets alone."""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.dynamics import proportions
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.reproduction import batched, next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError, WarningRecord
from stdlang.ensembles import in_lanes, r0_batches, stochastic
from stdlang.ensembles.pieces import Piece, Task, task
from stdlang.runtime import lane_driver, lanes, trajectory
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

Kind = Literal["trajectory", "r0", "equilibria"]
KINDS = get_args(Kind)
_MOST_RUNS = 4096  # in a piece that is solved in lanes or as a batch: enough to hide the cost of setting it up
_MOST_STOCHASTIC_RUNS = 16_384  # the same for stochastic runs, which can take only microseconds each
_FEWEST_RUNS = 4  # in such a piece, as that many lanes cost no more time than one
_MOST_SINGLE_RUNS = 256  # in any other piece, whose runs are slower: few enough to show progress
_MOST_NUMBERS = 2_000_000  # in a piece, which bounds the memory that a sweep to disk takes


class Job(NamedTuple):
    """What all the runs of a sweep share."""

    parameters: ParameterSet
    kind: str
    times: Floats
    options: Options
    at: float | None
    chance: stochastic.Chance | None = None  # for stochastic trajectories

    @property
    def in_lanes(self) -> bool:
        return self.kind == "trajectory" and lane_driver.suits(self.parameters.model, self.options)

    @property
    def in_batches(self) -> bool:
        return self.kind == "r0" and batched.suits(self.parameters.model)

    def piece_size(self) -> int:
        model = self.parameters.model
        each_time = model.width + Assignments.of(model).size
        held = len(self.times) * each_time + sum(v.size for v in model.equations.of_kind("param"))
        if self.in_lanes:
            held += model.cached("footprint", lambda: lanes.footprint(model))
        fewest, most = (_FEWEST_RUNS, _MOST_RUNS) if self.in_lanes or self.in_batches else (1, _MOST_SINGLE_RUNS)
        return max(fewest, min(_MOST_STOCHASTIC_RUNS if self.chance else most, _MOST_NUMBERS // held))


class _SteadyState(NamedTuple):
    y: Floats
    number: float  # R0, or whether it is stable


def single(job: Job, work: Task, k: int) -> ParameterSet:
    return job.parameters.changed(task(work.overrides, k, 1).overrides)


def solve(job: Job, work: Task) -> Piece:
    model = job.parameters.model
    piece = Piece(work.first, np.empty((work.runs, len(job.times), model.width)))
    if job.chance:
        stochastic.solve(job, work, piece)
        return piece
    rest = in_lanes.solve(job.parameters, work, job.times, job.options, piece) if job.in_lanes else range(work.runs)
    if job.in_batches:
        rest = r0_batches.solve(job.parameters, work, job.at, job.options.halt, piece)
    results: dict[int, list[_SteadyState]] = {}
    for k in rest:
        if job.options.halt is not None and job.options.halt[0]:
            raise KeyboardInterrupt
        try:
            parameters = single(job, work, k)
            if not all(np.isfinite(given).all() for override in parameters.overrides.values() for _, given in override):
                raise StdlangError("a value is missing or is not finite")
            if job.kind == "trajectory":
                _trajectory(job, parameters, piece, k)
            else:
                system = System(parameters.checked(job.at or 0.0), job.at)
                piece.warnings[work.first + k] = system.warnings
                analyse = _r0 if job.kind == "r0" else _equilibria
                results[k] = analyse(system, parameters, _checks_grid(parameters, work.first + k))
        except StdlangError as error:
            piece.y[k] = np.nan
            piece.reasons[work.first + k] = str(error)
    if job.kind != "trajectory":
        if piece.numbers is None:
            most = max(map(len, results.values()), default=0) or 1
            piece.y = np.full((work.runs, most, model.n_states), np.nan)
            piece.numbers = np.full((work.runs, most), np.nan)
        for k, found in results.items():
            for j, (y, number) in enumerate(found):
                piece.y[k, j], piece.numbers[k, j] = y, number
    return piece


def _checks_grid(parameters: ParameterSet, run: int) -> bool:
    """The error of an age grid is estimated for the first run alone, since that takes a second, finer solution."""
    return bool(parameters.model.densities) and run == 0


def _trajectory(job: Job, parameters: ParameterSet, piece: Piece, k: int) -> None:
    simulation = Simulation(parameters, job.times, job.options).solve()
    warnings = trajectory.warnings(simulation)
    if _checks_grid(parameters, piece.first + k):
        warnings += refinement.of_run(simulation)[1]
    piece.y[k] = simulation.out
    piece.warnings[piece.first + k] = warnings
    if simulation.fired:
        piece.epochs[piece.first + k] = [(row, then.overrides) for row, then in simulation.epochs]


def _r0(system: System, parameters: ParameterSet, checks_grid: bool) -> list[_SteadyState]:
    found = next_generation.checked(system)
    if checks_grid:
        system.warnings += refinement.advice(parameters, refinement.of_r0(system, found.r0), "R0")
    return [_SteadyState(found.reported_state, found.r0)]


def _equilibria(system: System, parameters: ParameterSet, checks_grid: bool) -> list[_SteadyState]:
    system = proportions.if_growing(system)
    if system.model.is_in_proportions:
        system.warn("W229", "the population grows exponentially, so its equilibria are given as proportions")
    found = search.find(system).roots
    if any(item.dimension for item in found):
        system.warnings.append(
            WarningRecord("W402", "there is a continuum of equilibria, and only one point of it is listed")
        )
    for item in found if checks_grid else ():
        system.warnings += refinement.advice(parameters, refinement.of_equilibrium(system, item.y), "an equilibrium")
    return [_SteadyState(item.y, np.nan if item.stable is None else item.stable) for item in found]
