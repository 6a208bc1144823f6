"""Refuse what has no meaning as a process in which whole people jump between compartments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import Diagnostic, WarningRecord, listing, spec_error
from stdlang.runtime import channels, graph_lanes, whole_numbers
from stdlang.runtime.compiled import Compiled

_MOST_AS_FRACTIONS = 2.0  # if no state is as large and some are not whole, they are shares and not people
_MOST_PEOPLE = 2.0**53  # beyond this a double cannot count one more
_NOTICEABLE = 0.05  # a change in the number infected by more than this share changes the chance of an outbreak


def check_model(model: Compiled) -> None:
    if found := list(_faults(model)):
        raise spec_error(model.checked.source, found)


def _faults(model: Compiled) -> Iterator[Diagnostic]:
    checked = model.checked
    for flow in checked.flows:
        if flow.verb == "equation":
            hint = "write it as flows, as in: flow I -> R : gamma * I"
            yield Diagnostic(
                "E580", "an equation does not say what the events of a stochastic run are", flow.span, hint
            )
    for state in model.states:
        if state.is_density:
            hint = "use a group of age bands, with a flow from each to the next"
            yield Diagnostic("E580", f"'{state.name}' is a density in age, not a number of people", state.span, hint)
    for lag in checked.lags:
        hint = "for a stay of nearly fixed length, use erlang(k, mean)"
        yield Diagnostic("E580", "a stochastic run cannot have a delay", model.equations.variables[lag].span, hint)
    if not checked.flows:
        hint = "add one, as in: flow I -> R : gamma * I"
        yield Diagnostic("E580", "the model has no flow, so nothing is left to chance", model.states[0].span, hint)


def check_start(model: Compiled, y: Floats) -> tuple[list[str], list[WarningRecord]]:
    """The notes and the warnings about rounding these initial values, which have a row for each parameter set."""
    y = y[np.isfinite(y).all(axis=1) & (y >= 0).all(axis=1), : model.n_states]
    is_whole = whole_numbers.are_whole(y)
    if y.size and y.max() >= _MOST_PEOPLE:
        raise _refusal(model, int(y.max(axis=0).argmax()), y.max(), "too many to count one by one", "use fewer")
    if is_whole.all():
        return [], []
    row = int((~is_whole).any(axis=1).argmax())
    k = int((~is_whole[row]).argmax())
    if y.max() < _MOST_AS_FRACTIONS:
        hint = "write the model in head counts, as in S = 990, with rates such as beta * S * I / N"
        raise _refusal(model, k, y[row, k], "so the states are fractions and not people", hint)
    whole = whole_numbers.nearest(model, y)
    note = (
        f"The initial values were rounded to whole people, keeping totals: {model.element(k)} went from "
        f"{y[row, k]:.6g} to {whole[row, k]:.0f}."
    )
    before, after = (states[:, model.infected].sum(axis=1) for states in (y, whole))
    if not (moved := np.abs(after - before) > _NOTICEABLE * before + np.finfo(np.float32).eps).any():
        return [note], []
    row = int(moved.argmax())
    message = (
        f"rounding to whole people changed the number infected at the start from {before[row]:.3g} to {after[row]:.0f}"
    )
    return [note], [WarningRecord("W431", f"{message}. Give whole initial values.")]


def notes_on(model: Compiled, method: str) -> list[str]:
    own, notes, integrals = channels.of(model), [], []
    flows = own.flows[own.channels]
    for count in model.equations.of_kind("count"):
        place = model.layout[count.name]
        counted = np.unique(flows[(own.places >= place.start) & (own.places < place.stop)]).tolist()
        if lines := list(dict.fromkeys(str(model.checked.flows[k].span.line) for k in counted)):
            notes.append(f"{count.name} counts the events of line{'s' * (len(lines) > 1)} {listing(lines)}.")
        elif place.start in own.integrated:
            integrals.append(count.name)
    if integrals:
        notes.append(
            f"No sum of flows' rates was found to equal {listing(integrals)}, so each run holds the integral of that "
            "rate, and not a whole number of events."
        )
    if method == "exact" and (obstacle := graph_lanes.plan(model).obstacle):
        notes.append(f"Each event takes time in proportion to all the groups, because {obstacle}.")
    return notes


def _refusal(model: Compiled, k: int, value: float, why: str, hint: str) -> Exception:
    state = next(v for v in model.states if k < model.layout[v.name].stop)
    message = f"{model.element(k)} starts at {value:.6g}, {why}"
    return spec_error(model.checked.source, [Diagnostic("E582", message, state.span, hint)])
