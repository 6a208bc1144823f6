"""The driver: one run, from its first time to its last, through breakpoints and events."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Event
from stdlang.runtime import tolerances
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.events import Epoch, Events, JumpConditions
from stdlang.runtime.history import Trace
from stdlang.runtime.integrator import Integrator, borrow
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.progress import Progress
from stdlang.runtime.stops import Stops
from stdlang.solvers import records

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_FEWEST_STEPS = 50  # where a rate can pulse; or a quiet start would let the steps grow past what comes later
_HELD_ATTEMPTS = 100_000  # a search makes many runs with the time held, and a slow one is not worth finishing


class Options(NamedTuple):
    rtol: float = 1e-8
    atol: ArrayLike | None = None
    method: str = "auto"
    max_step: float = math.inf
    halt: Ints | None = None  # another thread sets its one integer, to end the run


class Held(NamedTuple):
    """Asks for the flow of an autonomous system: the rates are those at time t, and no event fires.

    The run starts at 0 from `first`, and takes its parameters and tolerances as they are. A failure is not looked into.
    """

    t: float
    atol: Floats


def longest_step(model: Compiled, start: float, end: float) -> float:
    return (end - start) / _FEWEST_STEPS if model.can_pulse else math.inf


class Simulation:
    """`solve` fills `out`, which has a row for each time. `first` replaces the initial values, at `times[0]`."""

    steps: int
    went_negative: bool
    was_stiff: bool

    def __init__(
        self,
        parameters: ParameterSet,
        times: Floats,
        options: Options,
        first: Floats | None = None,
        held: Held | None = None,
    ) -> None:
        self.model = parameters.model
        self.times = times
        self.options = options
        self._held = held
        self.start: float = 0.0 if held else self.model.start_of(times) if first is None else times.item(0)
        self.end: float = times.item(-1)
        if held and first is not None:
            prepared = parameters, first, held.atol
        elif options.atol is None and first is None:
            prepared = parameters.cached((self.start, options.rtol), lambda: self._prepare(parameters, None))
        else:
            prepared = self._prepare(parameters, first)
        self.parameters, self.first, self.atol = prepared
        self.settled = self.parameters.settled(self.start) if first is None else None
        self.out = np.empty((len(times), self.model.width))
        self.epochs: list[Epoch] = [(0, self.parameters)]
        self.fired: list[tuple[float, Event]] = []
        self.sank: dict[int, bool] = {}  # the states that fell below atol, and whether they rose again

    def _prepare(self, parameters: ParameterSet, first: Floats | None) -> tuple[ParameterSet, Floats, Floats]:
        parameters = parameters.starting_at(self.start).checked(self.start)
        y = parameters.first(self.start, self.options.halt)[0] if first is None else first

        def atol() -> Floats:
            return tolerances.absolute(self.model, y[None], self.options.rtol, self.options.atol)[0]

        if first is not None or self.options.atol is not None or parameters.settle:
            return parameters, y, atol()
        owner = parameters.as_regards("initial", self.model.initial_order)
        return parameters, y, owner.cached(("atol", self.start, self.options.rtol), atol)

    def solve(self, jumps: JumpConditions | None = None, trace: Trace | None = None) -> Simulation:
        """`trace` is given every step."""
        model, options = self.model, self.options
        integrator = borrow(model)
        run = integrator.record
        try:
            integrator.start(self.parameters, self.start, self.first, self.times, self.out)
            integrator.control(options.method, options.rtol, self.atol, options.max_step)
            run.t_low, run.t_high = self.start, self.end
            progress = None
            if trace:
                integrator.keep_steps(trace)
            if self._held:
                integrator.hold(self._held.t)
            else:
                progress = Progress(integrator, self.first, self.end, options.atol is None, options.halt)
                run.h_max = min(run.h_max, longest_step(model, self.start, self.end))
                if options.atol is not None or model.densities:
                    integrator.watch()
                if not model.is_plain:
                    self._through_stops(integrator, progress, jumps)
            run.t_end, run.closing = self.end, 1
            advance(integrator, progress)
            self.steps = run.steps
            self.went_negative = run.negatives > 0
            self.was_stiff = run.implicit != 0
            if progress and progress.changed_atol:
                self.atol = integrator.atol.copy()
            if run.n_watched:
                self.sank = integrator.sunk()
        finally:
            integrator.release()
        return self

    def _through_stops(self, integrator: Integrator, progress: Progress, jumps: JumpConditions | None) -> None:
        run = integrator.record
        stops = Stops(self.parameters, self.start, self.end)
        events = Events(integrator, stops, progress, self.times, self.out, jumps)
        run.closing, run.status = 0, records.DONE
        events.fire_due()
        while run.t < self.end:
            advance(integrator, progress)
            if run.t_end - run.t <= events.agenda.tolerance:
                run.t = run.t_end
            events.fire_due()
        side = 1 if self.model.checked.lags else -1  # the last output shows a delayed jump that arrives just then
        run.t_low = run.t_high = max(self.start, self.end + side * stops.gap)
        self.parameters = events.parameters
        self.epochs = events.epochs
        self.fired = events.fired


def advance(integrator: Integrator, progress: Progress | None) -> None:
    """Go to the next stop or event, and attend to whatever the compiled loop returns for on the way."""
    run = integrator.record
    while True:
        run.budget = integrator.budget if progress else _HELD_ATTEMPTS - run.steps - run.rejected
        integrator.advance()
        status = run.status
        if status == records.DONE or status == records.EVENT:
            return
        if status == records.STIFF:
            integrator.consider_stiff()
        elif status == records.HISTORY_FULL:
            integrator.make_room_for_steps()
        elif progress:
            progress.review(status)
        else:
            raise SolveError("the equations could not be integrated from this state.")
