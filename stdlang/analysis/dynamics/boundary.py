"""Derivatives where infected classes are empty, as limits from inside.

The Jacobian is taken with those classes very nearly empty. A second one, further in and in another
direction, shows whether that can be trusted. If not, a small model is differentiated in high precision.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from stdlang.analysis.dynamics.matrices import Dense, Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.ir.equations import flat_positions, read_by
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.operations import OPERATIONS, Operation

_NEAR, _FURTHER = 1e-100, 1e-9
_PRECISE_STATES = 40
_DIRECTION = "on the boundary the derivatives depend on the direction of approach, so the linearisation is in doubt"


def _edge(system: System, y: Any) -> Any:
    """The empty classes to approach. Those of an empty group are left out: there the rates jump."""
    edge = system.model.can_regrow & (y == 0)
    if not edge.any():
        return edge
    here, allowed = system.rates(y), 1e-9 * system.rate * system.size(y, 1.0)

    def is_continuous(chosen: Any) -> bool:
        return bool((np.abs(system.rates(y + _NEAR * system.scale * chosen) - here) <= allowed).all())

    if is_continuous(edge):
        return edge
    matrix = system.slopes(y)
    with np.errstate(all="ignore"):
        edge = edge & (
            np.abs(matrix.product()(system.generic() * edge) - matrix.diagonal() * system.generic()) > 1e-12 * allowed
        )
    return edge & is_continuous(edge)


def inside(system: System, y: Any) -> Any:
    return y + _NEAR * system.scale * _edge(system, y)


def slopes(system: System, y: Any, only_infections: bool = False) -> Matrix:
    edge = _edge(system, y)
    near = system.slopes(y + _NEAR * system.scale * edge, only_infections)
    if not edge.any():
        return _finite(system, near)
    further = system.slopes(
        y + _FURTHER * system.size(y, 1.0) * system.generic() / system.scale * edge, only_infections
    )
    probe = system.generic(1)
    with np.errstate(all="ignore"):
        gap = np.abs(near.product()(probe) - further.product()(probe)) / (
            near.gross(probe) + system.rate * system.scale
        )
    if (gap < 1e-5).all():
        return near
    if isinstance(near, Dense) and system.n <= _PRECISE_STATES:
        return _finite(system, Dense(_precise(system, y, edge, only_infections)))
    if not (gap < 1e-2).all():
        system.warn(_DIRECTION)
    return _finite(system, near)


def _finite(system: System, matrix: Matrix) -> Matrix:
    """An infinite slope, as of a square root, stays far above every other."""
    values = matrix.array if isinstance(matrix, Dense) else matrix.values
    if not np.isfinite(values).all():
        if np.isnan(values).any():
            system.warn("some derivatives are undefined at an equilibrium, and were taken as 0")
        np.nan_to_num(values, copy=False, posinf=1e40 * system.rate, neginf=-1e40 * system.rate)
    return matrix


@functools.cache
def _arithmetic() -> tuple[Any, dict[Operation, Any]]:
    import mpmath

    mp = mpmath.mp.clone()
    mp.dps = 420

    def real(function: Any) -> Any:
        def call(*args: Any) -> Any:
            try:
                value = function(*map(mp.mpf, args))
            except (ZeroDivisionError, ValueError):
                return mp.inf
            return value if isinstance(value, mp.mpf) else mp.nan

        return lambda *args: np.frompyfunc(call, len(args), 1)(*args)

    return mp, {o: real(functools.partial(o.exact, mp)) for o in OPERATIONS.values() if o.exact}


def _precise(system: System, y: Any, edge: Any, only_infections: bool) -> Any:
    """Differences in 420 digits, 1e-60 and 1e-120 from the boundary: what shrinks is 0, what grows infinite."""
    model, n = system.model, system.n
    mp, operations = _arithmetic()
    interpreter = model.cached("precise", lambda: Interpreter(model.equations, operations))
    terms = [t for t in model.equations.terms if model.layout[t.name].start < n and (t.infects or not only_infections)]
    order = model.equations.needed(read_by(terms), model.layout)
    found = []
    for k, digits in enumerate((60, 120)):
        point = np.array([mp.mpf(x) for x in y]) + system.generic(k) * edge * mp.mpf(10) ** -digits
        steps = system.scale * mp.mpf(10) ** -(digits + 40)
        states = np.column_stack([point, point[:, None] + np.diag(steps)])
        values = {name: system.parameters.get(name) for name in order if model.equations.is_static(name)}
        values["t"] = np.array([system.t])
        for variable in model.equations.of_kind("state", "lagged"):
            values[variable.name] = states[model.sources[model.layout[variable.name]]].reshape(*variable.shape, n + 1)
        interpreter.fill(values, [name for name in order if name not in values])
        rates = np.full((n, n + 1), mp.mpf(0))
        for term in terms:
            places = model.layout[term.name].start + flat_positions(
                term.subs, model.equations.variables[term.name].shape, term.loops
            )
            np.add.at(rates, places, interpreter.passes(values, term))
        found.append(((rates[:, 1:] - rates[:, :1]) / steps).astype(float))
    first, second = np.abs(found)
    vanishes, explodes = second <= 0.1 * first, second > 10 * first
    noise = 1e-20 * system.rate * system.scale[:, None] / system.scale
    if (~vanishes & ~explodes & (np.abs(first - second) > 1e-6 * second + noise)).any():
        system.warn(_DIRECTION)
    return np.where(vanishes | (second < noise), 0.0, np.where(explodes, np.copysign(np.inf, found[1]), found[1]))
