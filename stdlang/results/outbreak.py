"""The chance of an outbreak from the initial cases, with a warning wherever the branching process may not hold."""

from __future__ import annotations

import logging

import numpy as np

from stdlang.analysis.dynamics import disease_free
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import branching, event_rates, next_generation
from stdlang.analysis.reproduction.event_rates import EventRates, Linear
from stdlang.base.arrays import Floats
from stdlang.base.errors import Diagnostic, SolveError, SpecError, WarningRecord, listing
from stdlang.ensembles import jump_checks
from stdlang.results import base
from stdlang.runtime import whole_numbers
from stdlang.runtime.parameter_set import ParameterSet

_OF_FLOW, _OF_ALL = 0.1, 0.01  # a gap from the linear rates is told if it exceeds these shares of one flow's and of all
_TRIED = 8  # classes of each compartment, in which one person is tried


def probability(parameters: ParameterSet, at: float | None) -> float:
    model = parameters.model
    jump_checks.check_model(model)
    if at is None and not model.is_autonomous:
        raise SolveError(
            f"the rates of {model.checked.name} vary with time, so the chance of an outbreak depends on when it "
            "starts. Hold the rates at one time (at=T, or --at T), or use stochastic runs."
        )
    system = System(parameters.checked(at or 0.0), at)
    start = _whole_start(system, parameters)
    cases, rates = start * model.infected, EventRates(system)
    rates.check_closed(disease_free.uninfected(system))
    y = next_generation.reference_state(system)[0]
    linear = event_rates.linearised(system, rates, y)
    process = branching.Process(rates, linear)
    found = branching.any_survives(process.survival(), cases)
    if model.checked.events:
        message = "the chance of an outbreak leaves out the spec's 'at' and 'when' lines; stochastic runs include them"
        system.warn("W435", message)
    if found and len(endless := np.flatnonzero(model.infected & ~process.can_end())):
        names = listing(map(model.element, endless[:9]))
        system.warn(
            "W437",
            f"someone in {names} is sure to infect others for ever, so a case that gets there counts as an outbreak",
        )
    base.warn_all(system.warnings + _departures(system, rates, linear, start))
    return found


def _whole_start(system: System, parameters: ParameterSet) -> Floats:
    """The state from which stochastic runs would start."""
    model = system.model
    given = parameters.first(system.t if model.checked.start is None else model.checked.start)[:, : system.n]
    notes, warnings = jump_checks.check_start(model, given)
    start, cases = whole_numbers.nearest(model, given)[0], given[0, model.infected].sum()
    if model.infected.any() and not start[model.infected].any():
        example = model.element(int(model.infected.argmax()))
        cure = f"Give whole cases, as in initial={{'{example}': 1}} or --set \"{example}=1\""
        if cases:
            raise SpecError(f"an outbreak starts from whole people, and {cases:.3g} infected round to none. {cure}.")
        system.warn("W438", f"nobody is infected at the start, so no outbreak can follow. {cure}")
    for note in notes:
        logging.getLogger("stdlang").info(note)
    system.warnings += warnings
    return start


def _departures(system: System, rates: EventRates, linear: Linear, start: Floats) -> list[WarningRecord]:
    """Compare the linear rates with the true ones, at the start and with single cases in the initial population."""
    model = system.model
    tried = [("at the start", start)]
    for variable in model.states:  # an empty class that is not marked as infected may still lead back to infection
        own = model.layout[variable.name]
        places = own.start + np.flatnonzero(variable.carriers | (start[own] == 0))
        for k in places[:: len(places) // _TRIED + 1].tolist():
            y = start * ~model.infected
            y[k] = 1.0
            tried.append((f"with one person in {model.element(k)}", y))
    for when, y in tried:
        true, assumed = rates.at(y), rates.times(linear.derivative, y * model.infected)
        true_totals, totals, gaps = (np.bincount(rates.flows, x) for x in (true, assumed, np.abs(true - assumed)))
        excess = gaps - np.maximum(_OF_FLOW * totals, _OF_ALL * totals.sum())
        if excess.max() > 0:
            k = int(excess.argmax())
            message = (
                f"the chance of an outbreak is for a rare infection at the disease-free state, which gives this flow "
                f"the rate {totals[k]:.3g} {when}; its true rate is {true_totals[k]:.3g}"
            )
            hint = "compare with stochastic runs"
            return [Diagnostic("W436", message, model.checked.flows[k].span, hint).as_warning(model.checked.source)]
    return []
