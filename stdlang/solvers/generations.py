"""R0 for many parameter sets, in the usual case, which can be verified as it is computed.

In that case the population without infection has linear rates and one stable equilibrium. There the rates have a
derivative, F is non-negative and V is an M-matrix, so that R0 is a threshold (van den Driessche and Watmough).
A set that fails any of the tests gets no result, and is left to the analysis of single sets.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.pointers import at, call
from stdlang.native.values import Doubles
from stdlang.solvers.m_matrices import dot, factorise, solve, solve_columns, spectral_radius
from stdlang.solvers.records import Generations

_ALL, _INFECTIONS, _TRANSITIONS = range(3)  # parts of the Jacobian
_ROOT, _LINEAR = 1e-13, 1e-11  # of a rate's terms: rounding error at an equilibrium, and in extrapolating from it
_CANCELLED = 2e-15  # of the slowest flow out of an infected class: what is left of births and deaths that are equal
_NEWTON_STEPS = 3  # one solves linear equations, and the others refine it
_LEAST_PIVOT = 1e-5  # of the entry that it replaces: more cancellation would leave too few digits
_NEUTRAL = 1e-10  # of the fastest rate: a rate of growth that has no sign
_EMPTY = 1e-20  # of a state's scale: what the steps leave of a class that empties
_NEAR, _FURTHER = 1e-100, 1e-9  # of a class's scale: where derivatives are taken, and where they are compared
_CONTINUOUS, _AGREE = 1e-9, 1e-6  # relative changes between those places and the boundary: of rates, of derivatives
_VANISHING = 1e-60  # of the slowest rate: a derivative that would be 0 on the boundary itself
_WIDEST_RATES = 1e8  # the fastest over the slowest; beyond this, whether the infected leave at all is in doubt
_SMALLEST, _LARGEST = 1e-20, 1e15  # an R0 outside these may stand for 0 or for infinity


@inlined
def _vector(s: Generations, k: int) -> Doubles:
    return at(s.vectors, k * s.size)


@native
def _move(s: Generations, distance: float, pattern: int) -> None:
    """Evaluate the rates where the members are raised by about this share of their sizes."""
    state, scale = at(s.states, s.run * s.n), at(s.scales, s.run * s.n)
    for i in range(s.n):
        step = distance * scale[i] * s.irregular[pattern * s.n + i]
        s.y[i] = state[i] + step if s.places[i] >= 0 else state[i]
    call(s.rates, s.t, s.y, at(s.p, s.run * s.n_p), s.w, s.f)


@inlined
def _differentiate(s: Generations) -> None:
    call(s.partials, s.t, s.y, at(s.p_partials, s.run * s.n_p_partials), s.w, s.values)


@inlined
def _belongs(s: Generations, k: int, part: int) -> bool:
    """Whether an entry bears on this part. Those of the sums bear on all."""
    return part == _ALL or s.rows[k] >= s.first_sum or (s.infects[k] != 0) == (part == _INFECTIONS)


@native
def _choose(s: Generations, infected: bool) -> None:
    """Make the infected classes the members, or else those that hold anyone."""
    s.n_members = 0
    for i in range(s.n):
        s.places[i] = -1
        is_member = s.infected[i] != 0 if infected else s.states[s.run * s.n + i] != 0.0
        if is_member:
            _admit(s, i)


@inlined
def _admit(s: Generations, i: int) -> None:
    s.members[s.n_members], s.places[i] = i, s.n_members
    s.n_members += 1


@native
def _block(s: Generations, part: int) -> None:
    """The members' columns of a part of the Jacobian."""
    m = s.n_members
    for k in range(s.size * m):
        s.jacobian[k] = 0.0
    for k in range(s.entries):
        value, i, column = s.values[k], s.rows[k], s.columns[k]
        if value == 0.0 or not _belongs(s, k, part) or i < s.first_sum and (i >= s.n or s.places[i] < 0):
            continue
        row, other = at(s.jacobian, i * m), at(s.jacobian, column * m)
        if column >= s.first_sum:
            for j in range(m):
                row[j] += value * other[j]
        elif s.places[column] >= 0:
            row[s.places[column]] += value


@inlined
def _entry(s: Generations, i: int, j: int) -> float:
    return s.jacobian[s.members[i] * s.n_members + j]


@native
def _slowest_exit(s: Generations) -> float:
    _choose(s, True)
    _move(s, 0.0, 0)
    _differentiate(s)
    _block(s, _TRANSITIONS)
    rate = math.inf
    for i in range(s.n_members):
        rate = min(rate, -_entry(s, i, i))
    return rate


@native
def _close_face(s: Generations) -> bool:
    """Make members of all the classes that can fill, and say whether the infected ones stay empty."""
    _choose(s, False)
    before = -1
    while before < s.n_members:
        before = s.n_members
        _move(s, 1.0, 0)
        for i in range(s.n):
            if s.f[i] != 0.0 and s.places[i] < 0:
                if s.infected[i]:
                    return False
                _admit(s, i)
    return True


@native
def _attracts(s: Generations) -> bool:
    """Whether the block has no growing mode, even with all its couplings made positive."""
    m, fastest = s.n_members, s.rate
    for i in range(m):
        fastest = max(fastest, abs(_entry(s, i, i)))
    for i in range(m):
        for j in range(m):
            s.first[i * m + j] = _NEUTRAL * fastest - _entry(s, i, i) if i == j else -abs(_entry(s, i, j))
    return factorise(s.first, m, 0.0)


@native
def _settle(s: Generations) -> bool:
    """Newton's method, with each conserved total drawn back to its value at the start."""
    n, m, state = s.n, s.n_members, at(s.states, s.run * s.n)
    totals, step = _vector(s, 0), _vector(s, 1)
    for i in range(m):
        for j in range(m):
            s.first[i * m + j] = -_entry(s, i, j)
    for law in range(s.n_laws):
        totals[law] = dot(at(s.weights, law * n), state, n)
        for i in range(m):
            pull = s.rate * s.inverse[s.members[i] * s.n_laws + law]
            if pull != 0.0:
                for j in range(m):
                    s.first[i * m + j] += pull * s.weights[law * n + s.members[j]]
    if not factorise(s.first, m, _LEAST_PIVOT):
        return False
    for _ in range(_NEWTON_STEPS):
        for i in range(m):
            step[i] = s.f[s.members[i]]
        for law in range(s.n_laws):
            excess = dot(at(s.weights, law * n), state, n) - totals[law]
            for i in range(m):
                step[i] -= s.rate * s.inverse[s.members[i] * s.n_laws + law] * excess
        solve(s.first, m, step)
        for i in range(m):
            k = s.members[i]
            state[k] = 0.0 if abs(state[k] + step[i]) < _EMPTY * s.scales[s.run * n + k] else state[k] + step[i]
        _move(s, 0.0, 0)
    return True


@native
def _is_linear(s: Generations, distance: float, pattern: int, tolerance: float) -> bool:
    """Whether the block predicts the rates this far from the equilibrium, and they keep the conserved totals."""
    _move(s, distance, pattern)
    state, noise = at(s.states, s.run * s.n), _vector(s, 0)
    for k in range(s.n):
        predicted = gross = 0.0
        for j in range(s.n_members if s.places[k] >= 0 else 0):
            slope, other = _entry(s, s.places[k], j), s.members[j]
            predicted += slope * (s.y[other] - state[other])
            gross += abs(slope * s.y[other])
        floor = _CANCELLED * s.rate * s.y[k]
        noise[k] = _CANCELLED * gross + floor
        if not (s.y[k] >= 0.0 and abs(s.f[k] - predicted) <= tolerance * gross + floor):
            return False
    for law in range(s.n_laws):
        weights, allowed = at(s.weights, law * s.n), 0.0
        for k in range(s.n):
            allowed += abs(weights[k]) * noise[k]
        if not abs(dot(weights, s.f, s.n)) <= allowed:
            return False
    return True


@native
def _disease_free(s: Generations) -> bool:
    """Move the state to the equilibrium that it leads to."""
    s.rate = _slowest_exit(s)
    if not (0.0 < s.rate < math.inf and _close_face(s)):
        return False
    _move(s, 0.0, 0)
    _block(s, _ALL)
    is_at_rest = True
    for i in range(s.n):
        is_at_rest = is_at_rest and s.f[i] == 0.0
    if not _attracts(s):
        return False
    if not (is_at_rest and s.is_whole[s.run] or _settle(s)):  # with one equilibrium, the start does not matter
        return False
    return _is_linear(s, 0.0, 0, _ROOT) and _is_linear(s, 1.0, 0, _LINEAR) and _is_linear(s, 2.0, 1, _LINEAR)


@native
def _response(s: Generations, part: int, out: Doubles, gross: Doubles) -> None:
    """A part of the Jacobian times an irregular vector, and the same without signs."""
    for i in range(s.size):
        out[i] = gross[i] = 0.0
    for k in range(s.entries):
        if _belongs(s, k, part):
            j = s.columns[k]
            x = out[j] if j >= s.first_sum else s.scales[s.run * s.n + j] * s.irregular[s.n + j]
            out[s.rows[k]] += s.values[k] * x
            gross[s.rows[k]] += abs(s.values[k] * x)


@native
def _has_derivative(s: Generations) -> bool:
    """Whether the rates and their derivatives have limits as the infected vanish. It leaves those derivatives."""
    scale, here, near, gross = at(s.scales, s.run * s.n), _vector(s, 0), _vector(s, 3), _vector(s, 4)
    _choose(s, True)
    _move(s, 0.0, 0)
    for i in range(s.n):
        here[i] = s.f[i]
    _move(s, _FURTHER, 0)
    _differentiate(s)
    for part in (_INFECTIONS, _TRANSITIONS):
        _response(s, part, _vector(s, part), gross)
    _move(s, _NEAR, 1)
    _differentiate(s)
    for part in (_INFECTIONS, _TRANSITIONS):
        _response(s, part, near, gross)
        further = _vector(s, part)
        for i in range(s.n):
            flow = s.rate * scale[i]
            is_continuous = abs(s.f[i] - here[i]) <= _CONTINUOUS * flow
            if not (is_continuous and abs(near[i] - further[i]) <= _AGREE * (gross[i] + flow) < math.inf):
                return False
    return True


@native
def _transposed(s: Generations, part: int, sign: float, out: Doubles) -> bool:
    """F or V, transposed. Says whether it has the signs that it should, and rates of a usual size."""
    _block(s, part)
    m = s.n_members
    for i in range(m):
        for j in range(m):
            value = 0.0 if abs(_entry(s, i, j)) < _VANISHING * s.rate else _entry(s, i, j)
            is_exit = part == _TRANSITIONS and i == j
            if not 0.0 <= (-value if is_exit else value) < _WIDEST_RATES * s.rate:
                return False
            out[j * m + i] = sign * value
    return True


@native
def _radius(s: Generations) -> tuple[float, int]:
    """Of F V⁻¹. Its rows are 0 for the classes that nobody is infected into, so those cost nothing."""
    v, f, m = s.first, s.second, s.n_members
    has_signs = _transposed(s, _TRANSITIONS, -1.0, v) and _transposed(s, _INFECTIONS, 1.0, f)
    if not (has_signs and factorise(v, m, _LEAST_PIVOT)):
        return math.nan, 0
    solve_columns(v, m, f)
    return spectral_radius(f, m, s.first, s.marks)


def reproduce(s: Generations) -> None:
    for run in range(s.runs):
        s.run = run
        if s.halt[0]:
            return
        if _disease_free(s) and _has_derivative(s):
            radius, s.spreading[run] = _radius(s)
            if _SMALLEST < radius < _LARGEST:
                s.r0[run] = radius
