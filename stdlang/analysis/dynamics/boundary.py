"""Derivatives where infected classes are empty, as limits from inside.

The Jacobian is taken with those classes very nearly empty. A second one, further in and in another
direction, shows whether that can be trusted. If not, a small model is differentiated in high precision.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics import direction, terms
from stdlang.analysis.dynamics.direction import NEAR
from stdlang.analysis.dynamics.matrices import Dense, Matrix, as_array
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats
from stdlang.ir.equations import flat_positions, read_by
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.operations import OPERATIONS, Operation

_Mpmath: TypeAlias = Any  # its contexts and numbers are untyped

_FURTHER = 1e-9  # of a class's scale: far enough in to be felt in sums
_NEAR_ORIGIN = 1e-40  # leaves room for the infected to be rarer again by `NEAR`
_CONTINUOUS, _UNCOUPLED = (
    1e-9,
    1e-12,
)  # of a typical flow, and of that: a change, and a coupling, that are only rounding
_AGREE, _DISAGREE = 1e-5, 1e-2  # relative gaps between the two Jacobians: small enough to trust, large enough to warn
_SAME, _SAME_ZERO = 1e-9, 1e-12  # relative, and in typical rates: Jacobians at the origin that differ only by rounding
_STEEP = 1e40  # typical rates: what stands for an infinite derivative
_PRECISE_STATES = 40  # high precision is interpreted, and so slow
_TREND, _SAME_LIMIT, _NOISE = 10, 1e-6, 1e-20  # in high precision: a factor that shows 0 or infinity; agreement; 0


class Limit(NamedTuple):
    y: Floats
    jacobian: Floats


def _warn_of_direction(system: System) -> None:
    system.warn(
        "W210",
        "where a class is empty, the derivatives of the rates depend on the direction of approach, "
        "so R0 and stability there are in doubt",
    )


def _edge(system: System, y: Floats) -> Bools:
    """The empty classes to approach. Those of an empty group are left out: there the rates jump."""
    edge = system.model.can_regrow & (y == 0)
    if not edge.any():
        return edge
    here, allowed = system.rates(y), _CONTINUOUS * system.rate * system.scales.size(y, 1.0)

    def is_continuous(chosen: Bools) -> bool:
        return bool((np.abs(system.rates(y + NEAR * system.scale * chosen) - here) <= allowed).all())

    if is_continuous(edge):
        return edge
    matrix, probe = system.field.jacobian(y), system.scales.generic()
    with np.errstate(all="ignore"):
        edge = edge & (np.abs(matrix.product()(probe * edge) - matrix.diagonal() * probe) > _UNCOUPLED * allowed)
    return edge & is_continuous(edge)


def inside(system: System, y: Floats) -> Floats:
    return y + NEAR * system.scale * _edge(system, y)


def jacobian(system: System, y: Floats, only_infections: bool = False) -> Matrix:
    """The model's own Jacobian, or the part of it that comes from `infect`."""
    edge = _edge(system, y)
    if (limit := _limit(system, y, edge, only_infections)) is not None:
        return limit
    inner = _settled(system, y, edge, lambda x: as_array(system.field.jacobian(x))[np.ix_(edge, edge)])
    return _finite(system, system.field.jacobian(inner, only_infections))


def generation_parts(system: System, y: Floats, dilution: float) -> tuple[Matrix, Matrix]:
    """The new infections' part of the Jacobian, and the whole of it with the infected diluted at this rate."""
    edge, infected = _edge(system, y), np.flatnonzero(system.model.infected)

    def diluted(matrix: Matrix) -> Matrix:
        return matrix.plus(infected, infected, np.full(len(infected), -dilution)) if dilution else matrix

    def generation(x: Floats) -> Floats:
        new = as_array(system.field.jacobian(x, True))[np.ix_(edge, edge)]
        rest = new - as_array(diluted(system.field.jacobian(x)))[np.ix_(edge, edge)]
        return np.asarray(np.linalg.solve(rest, new), float)

    new, whole = _limit(system, y, edge, True), _limit(system, y, edge, False)
    if new is None or whole is None:
        inner = _settled(system, y, edge, generation)
        new, whole = (_finite(system, system.field.jacobian(inner, only)) for only in (True, False))
    return new, diluted(whole)


def _settled(system: System, y: Floats, edge: Bools, matrix_at: Callable[[Floats], Floats]) -> Floats:
    if (inner := direction.settled(system, y, edge, matrix_at)) is None:
        _warn_of_direction(system)
        return y + NEAR * system.scale * edge
    system.warn(
        "W227",
        "the rates have no linearisation where the infected classes are empty, since they depend on the ratios of "
        "those classes. R0 and stability there are for the ratios on which a rare infection settles",
    )
    return inner


def _limit(system: System, y: Floats, edge: Bools, only_infections: bool) -> Matrix | None:
    """None if each direction of approach has a limit of its own."""
    scales = system.scales
    near = system.field.jacobian(y + NEAR * system.scale * edge, only_infections)
    if not edge.any():
        return _finite(system, near)
    inwards = scales.size(y, 1.0) * scales.generic() / system.scale * edge
    further, probe = system.field.jacobian(y + _FURTHER * inwards, only_infections), scales.generic(1)
    with np.errstate(all="ignore"):
        gross = near.gross(probe) + system.rate * system.scale
        gap = np.abs(near.product()(probe) - further.product()(probe)) / gross
    agrees = (gap < _AGREE).all()
    if (
        (not agrees or terms.is_piecewise(system.model))
        and (y.any() or system.model.infected.all())
        and direction.matters(system, y, edge)
    ):
        return None
    if agrees:
        return near
    if isinstance(near, Dense) and system.n <= _PRECISE_STATES:
        return _finite(system, Dense(_precise(system, y, edge, only_infections)))
    if not (gap < _DISAGREE).all():
        _warn_of_direction(system)
    return _finite(system, near)


def linearisation(system: System, y: Floats) -> Matrix:
    """The matrix whose eigenvalues decide the stability of an equilibrium."""
    return system.stabilised(jacobian(system, y))


def singular_origin(system: System, y: Floats) -> Limit | None:
    """If y is an empty population whose Jacobian depends on the share infected, the limit without infection."""
    infected = system.model.infected
    if y.any() or infected.all() or not system.is_dense:
        return None
    rare = _NEAR_ORIGIN * system.scales.generic(0) * np.where(infected, _NEAR_ORIGIN, 1.0)
    first, second = (as_array(system.field.jacobian(x)) for x in (rare, _NEAR_ORIGIN * system.scales.generic(1)))
    if np.allclose(first, second, rtol=_SAME, atol=_SAME_ZERO * system.rate):
        return None
    return Limit(_NEAR_ORIGIN * system.scale * ~infected, np.nan_to_num(first))


def _finite(system: System, matrix: Matrix) -> Matrix:
    """An infinite derivative, as of a square root, stays far above every other."""
    values = matrix.array if isinstance(matrix, Dense) else matrix.values
    if not np.isfinite(values).all():
        if np.isnan(values).any():
            system.warn("W211", "some derivatives of the rates are undefined at an equilibrium, and were taken as 0")
        np.nan_to_num(values, copy=False, posinf=_STEEP * system.rate, neginf=-_STEEP * system.rate)
    return matrix


@functools.cache
def _arithmetic() -> tuple[_Mpmath, dict[Operation, _Mpmath]]:
    import mpmath

    mp = mpmath.mp.clone()
    mp.dps = 420

    def real(function: _Mpmath) -> _Mpmath:
        def call(*args: _Mpmath) -> _Mpmath:
            try:
                value = function(*map(mp.mpf, args))
            except (ZeroDivisionError, ValueError):
                return mp.inf
            return value if isinstance(value, mp.mpf) else mp.nan

        return lambda *args: np.frompyfunc(call, len(args), 1)(*args)

    return mp, {o: real(functools.partial(o.exact, mp)) for o in OPERATIONS.values() if o.exact}


def _precise(system: System, y: Floats, edge: Bools, only_infections: bool) -> Floats:
    """Differences in 420 digits, 1e-60 and 1e-120 from the boundary: what shrinks is 0, what grows infinite."""
    model, n = system.model, system.n
    mp, operations = _arithmetic()
    interpreter = model.cached("precise", lambda: Interpreter(model.equations, operations))
    chosen = [t for t in model.equations.terms if model.layout[t.name].start < n and (t.infects or not only_infections)]
    order = model.equations.needed(read_by(chosen), model.layout)
    found = []
    for k, digits in enumerate((60, 120)):
        point = np.array([mp.mpf(x) for x in y]) + system.scales.generic(k) * edge * mp.mpf(10) ** -digits
        steps = system.scale * mp.mpf(10) ** -(digits + 40)
        states = np.column_stack([point, point[:, None] + np.diag(steps)])
        values = {name: system.parameters.get(name) for name in order if model.equations.is_static(name)}
        values["t"] = np.array([system.t])
        for variable in model.equations.of_kind("state", "lagged"):
            values[variable.name] = states[model.sources[model.layout[variable.name]]].reshape(*variable.shape, n + 1)
        interpreter.fill(values, [name for name in order if name not in values])
        rates = np.full((n, n + 1), mp.mpf(0))
        for term in chosen:
            places = model.layout[term.name].start + flat_positions(
                term.subs, model.equations.variables[term.name].shape, term.loops
            )
            np.add.at(rates, places, interpreter.passes(values, term))
        found.append(((rates[:, 1:] - rates[:, :1]) / steps).astype(float))
    first, second = np.abs(found)
    vanishes, explodes = _TREND * second <= first, second > _TREND * first
    noise = _NOISE * system.rate * system.scale[:, None] / system.scale
    if (~vanishes & ~explodes & (np.abs(first - second) > _SAME_LIMIT * second + noise)).any():
        _warn_of_direction(system)
    return np.where(vanishes | (second < noise), 0.0, np.where(explodes, np.copysign(np.inf, found[1]), found[1]))
