"""Say why a run failed, and what is doubtful about one that did not."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import Diagnostic, SolveError, WarningRecord
from stdlang.ir.equations import Assign, flat_positions, read_by
from stdlang.runtime.parameter_set import ParameterSet

_LISTED = 6  # states; the values of more would bury the message
_UNBOUNDED = 1e6  # times the largest initial value
_LOOK_AHEAD = np.logspace(-16, -6, 6)  # times |t|: where to look for the undefined rate that failed the last step
_NEAR_ZERO = 1e-3  # stands in for a smaller |t|


def _state(parameters: ParameterSet, y: Floats) -> str:
    model = parameters.model
    if model.n_states > _LISTED:
        return ""
    return " (" + ", ".join(f"{model.element(k)} = {y[k]:.6g}" for k in range(model.n_states)) + ")"


def undefined(parameters: ParameterSet, t: float, y: Floats) -> SolveError | None:
    """The first statement that gives no number at this point, if there is one."""
    model, equations = parameters.model, parameters.model.equations
    values = parameters.at(t, y[None], read_by(equations.terms))

    def failure(statement: Assign) -> Ints:
        return np.flatnonzero(~np.isfinite(model.interpreter.passes(values, statement)[:, 0]))

    term = next((term for term in equations.terms if len(failure(term))), None)
    if term is None:
        return None
    variable = equations.variables[term.name]
    element = variable.element(flat_positions(term.subs, variable.shape, term.loops)[failure(term)[0]])
    cause = term

    def undefined_input(statement: Assign) -> Assign | None:
        names = (name for name in read_by([statement]) if name not in model.layout)
        return next((s for name in names for s in equations.definitions.get(name, ()) if len(failure(s))), None)

    while deeper := undefined_input(cause):
        cause = deeper
    message = f"at t = {t:.8g} the rate of change of {element} is undefined{_state(parameters, y)}"
    hint = "look here for a division by 0, an overflow, or a root or logarithm of a negative number"
    found = Diagnostic("E502", message, cause.span, hint)
    error = SolveError(found.render(model.checked.source))
    error.diagnostics = (found,)
    return error


def stalled(
    parameters: ParameterSet, t: float, y: Floats, rates: Floats, atol: Floats, was_undefined: bool
) -> SolveError:
    """The step shrank to nothing."""
    model = parameters.model
    speed = np.abs(rates) / (np.abs(y[: model.n]) + atol)
    k = int(np.nanargmax(speed))
    grows = (y[k] > 0) == (rates[k] > 0) and abs(y[k]) > _UNBOUNDED * np.abs(parameters.initial(t)).max()
    for step in _LOOK_AHEAD * max(abs(t), _NEAR_ZERO) if was_undefined and not grows else ():
        ahead = y.copy()
        ahead[: model.n] += step * rates
        if error := undefined(parameters, t + step, ahead):
            return error
    name = model.element(k)
    if grows:
        return SolveError(
            f"{name} grows without bound near t = {t:.8g}, where it is {y[k]:.3g}. End the run earlier, or "
            "check its rates."
        )
    return SolveError(
        f"the solver cannot get past t = {t:.8g}, where {name} = {y[k]:.6g} changes at the rate {rates[k]:.3g}. "
        "Look for a rate that is infinite there, or use a looser tolerance."
    )


def crawling(
    parameters: ParameterSet, t: float, y: Floats, rates: Floats, atol: Floats, h: float, method: str
) -> SolveError:
    k = int(np.nanargmax(np.abs(rates) / (np.abs(y) + atol)))
    cure = (
        'The model may be stiff: use method="auto".'
        if method == "explicit"
        else "Look for a rate that swings very fast, or use a looser tolerance."
    )
    return SolveError(
        f"at t = {t:.8g} the solver's steps are so short ({h:.2g}) that the run would not end; "
        f"{parameters.model.element(k)} = {y[k]:.6g} changes fastest. {cure}"
    )


def chattering(parameters: ParameterSet, t: float, k: int) -> SolveError:
    """`k` counts through the elements of the switches in the rates."""
    checked = parameters.model.checked
    sizes = [checked.equations.variables[switch.side].size for switch in checked.state_switches]
    switch = checked.state_switches[int(np.searchsorted(np.cumsum(sizes), max(k, 0), side="right"))]
    return SolveError(
        f"from t = {t:.6g} a condition in the rate at {checked.source.place(switch.span)} chatters: it flips back and "
        "forth without end. Smooth it, as with hill(x, half, n), or use two events with a gap between their thresholds."
    )


def negative(parameters: ParameterSet, t: float, y: Floats, k: int) -> WarningRecord:
    """Name the flows that go on draining the state k, or that fill it at a negative rate."""
    model = parameters.model
    empty = y.copy()
    empty[: model.n_states][model.unsigned & (y[: model.n_states] < 0)] = 0.0
    lines = []
    for flow in model.checked.flows:
        for end, change in flow.changes:
            if model.layout[end.name].start <= k < model.layout[end.name].stop:
                statement = flow.statement
                rates = model.interpreter.passes(parameters.at(t, empty[None], read_by([statement])), statement)[:, 0]
                places = flat_positions(end.subs, model.equations.variables[end.name].shape, flow.loops)
                if (change * rates[places + model.layout[end.name].start == k] < 0).any():
                    source = model.checked.source
                    lines.append(
                        f"'{source.text.splitlines()[flow.span.line - 1].strip()[:80]}' ({source.place(flow.span)})"
                    )
    cause = (
        f"the flow {lines[0]} drains it when it is empty" if lines else "check the flows and events that take from it"
    )
    return WarningRecord("W101", f"{model.element(k)} is negative ({y[k]:.4g}) at t = {t:.6g}: {cause}")
