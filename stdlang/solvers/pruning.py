"""Branch and prune: find every part of a box that may hold a root of the equations on a tape.

A box is narrowed by passing bounds forwards and backwards along the tape (Benhamou and others' HC4), and by the
interval Newton step of Hansen and Sengupta. It is dropped when it is empty, or when every matrix in its interval
Jacobian is regular and it holds a known root, which is then its only one. Otherwise it is cut in two.
"""

from __future__ import annotations

from stdlang.ir import tape
from stdlang.native.functions import inlined, native
from stdlang.native.pointers import at
from stdlang.native.values import Doubles
from stdlang.solvers import intervals, records
from stdlang.solvers.intervals import INF, Interval, add, inverse, multiply, negate
from stdlang.solvers.records import Pruning
from stdlang.solvers.steps import copy

_evaluate, _partials, _operands = intervals.evaluate, intervals.partials, intervals.operands
_PROGRESS = 0.7  # a pass that leaves some side no more than this share of its width is worth repeating
_PASSES = 6
_ROUNDING = 2.0**-46  # bounds the relative error of a sum of 64 products, in terms of their sizes
_STRIDE = 8.0  # a side that spans more than its square is cut geometrically
_OFF_CENTRE = 0.4871  # so that a cut seldom passes through a round number
_FURTHEST, _NEAREST = 1e12, 1e-14  # of an unknown's scale; a side beyond these is not cut again
_EMPTY, _SINGULAR, _REGULAR, _INSIDE = range(4)  # what a Newton step shows


@inlined
def _get(values: Doubles, k: int) -> Interval:
    return values[2 * k], values[2 * k + 1]


@inlined
def _put(values: Doubles, k: int, value: Interval) -> None:
    values[2 * k], values[2 * k + 1] = value


@native
def _forward(s: Pruning, box: Doubles, first: int) -> None:
    copy(box, 2 * s.n, s.values)
    for k in range(first, s.nodes):
        instruction, a, b = s.code[4 * k], s.code[4 * k + 1], s.code[4 * k + 2]
        other = _get(s.values, a if instruction == tape.WHOLE_POWER else b)
        _put(s.values, k, _evaluate(instruction, _get(s.values, a), other, b))
    s.budget -= s.nodes - first


@native
def _narrow(s: Pruning, k: int, to: Interval) -> bool:
    """Whether anything is left of the node. A constant is only tested."""
    low, high = _get(s.values, k)
    if (to[0] > low or to[1] < high) and s.code[4 * k + 3]:
        _put(s.values, k, (max(low, to[0]), min(high, to[1])))
        s.narrowed[k] = 1
    return not (to[0] > high or to[1] < low)


@native
def _backward(s: Pruning) -> bool:
    for k in range(s.nodes):
        s.narrowed[k] = 0
    for k in range(s.n_equations):
        if not _narrow(s, s.equations[k], (0.0, 0.0)):
            return False
    for k in range(s.nodes - 1, s.first_moving - 1, -1):
        if s.narrowed[k]:
            instruction, a, n = s.code[4 * k], s.code[4 * k + 1], s.code[4 * k + 2]
            b = a if instruction == tape.WHOLE_POWER else n
            first, second = _operands(instruction, _get(s.values, a), _get(s.values, b), n, _get(s.values, k))
            if not (_narrow(s, a, first) and _narrow(s, b, second)):
                return False
    s.budget -= s.nodes - s.first_moving
    return True


@inlined
def _is_progress(before: Interval, after: Interval) -> bool:
    return after[1] - after[0] < _PROGRESS * (before[1] - before[0])


@native
def _contract(s: Pruning, box: Doubles) -> bool:
    """Whether anything is left of the box, apart from where it is all but singular."""
    for _ in range(_PASSES):
        _forward(s, box, s.first_moving)
        if not _backward(s):
            return False
        again = False
        for j in range(s.n):
            again |= _is_progress(_get(box, j), _get(s.values, j))
        copy(s.values, 2 * s.n, box)
        if not again:
            break
    _forward(s, box, s.first_moving)
    for k in range(s.n_singular):
        low, high = _get(s.values, s.singular[k])
        if max(-low, high) < s.floors[k]:
            s.left_out[k] = 1
            return False
    return True


@native
def _differentiate(s: Pruning) -> None:
    """The interval Jacobian of the square system, over the box that was last evaluated."""
    n, slopes = s.n, s.slopes
    for k in range(s.first_moving, s.nodes):
        instruction, a, power, reads = s.code[4 * k], s.code[4 * k + 1], s.code[4 * k + 2], s.code[4 * k + 3]
        b = a if instruction == tape.WHOLE_POWER else power
        by_a, by_b = _partials(instruction, _get(s.values, a), _get(s.values, b), power, _get(s.values, k))
        for j in range(n):
            if reads >> j & 1:
                total = add(multiply(by_a, _get(slopes, a * n + j)), multiply(by_b, _get(slopes, b * n + j)))
                _put(slopes, k * n + j, total)
                s.budget -= 1


@inlined
def _slope(s: Pruning, box: Doubles, i: int, j: int) -> Interval:
    """An unknown that the box fixes may have any column; a unit one leaves the matrix regular."""
    if box[2 * j] == box[2 * j + 1]:
        return (1.0, 1.0) if i == j else (0.0, 0.0)
    return _get(s.slopes, s.rows[i] * s.n + j)


@native
def _precondition(s: Pruning, box: Doubles) -> bool:
    """Invert the Jacobian's midpoint, by Gauss and Jordan, into the right half of `matrix`. It need not be exact."""
    m, matrix = s.n_rows, s.matrix
    for i in range(m):
        row, largest = at(matrix, 2 * m * i), 0.0
        for j in range(m):
            low, high = _slope(s, box, i, j)
            row[j] = 0.5 * (low + high)
            largest += abs(row[j]) * (box[2 * j + 1] if box[2 * j + 1] > 0.0 else s.scale[j])
        for j in range(m):
            row[j], row[m + j] = row[j] / largest, 1.0 / largest if i == j else 0.0
    for j in range(m):
        best = j
        for i in range(j + 1, m):
            best = i if abs(matrix[2 * m * i + j]) > abs(matrix[2 * m * best + j]) else best
        pivot, top, other = matrix[2 * m * best + j], at(matrix, 2 * m * j), at(matrix, 2 * m * best)
        if not 0.0 < abs(pivot) < INF:
            return False
        for k in range(2 * m):
            other[k], top[k] = top[k], other[k] / pivot
        for i in range(m):
            factor = matrix[2 * m * i + j] if i != j else 0.0
            for k in range(2 * m):
                matrix[2 * m * i + k] -= factor * top[k]
    s.budget -= m * m * m // 4
    return True


@native
def _combination(s: Pruning, box: Doubles, i: int, j: int) -> Interval:
    """Row i of the preconditioner times column j of the Jacobian, or for j = n times the residuals."""
    weights, middle, radius = at(s.matrix, (2 * i + 1) * s.n_rows), 0.0, 0.0
    for k in range(s.n_rows):
        low, high = _slope(s, box, k, j) if j < s.n else _get(s.values, s.rows[k])
        middle += weights[k] * (0.5 * (low + high))
        radius += abs(weights[k]) * (0.5 * (high - low) + _ROUNDING * (abs(low) + abs(high)))
    return (middle - radius, middle + radius) if radius < INF else (-INF, INF)


@native
def _is_regular(s: Pruning, box: Doubles) -> bool:
    """Whether some positive weights make the preconditioned Jacobian diagonally dominant."""
    m, weights = s.n_rows, at(s.work, 2 * s.n)
    for j in range(m):
        weights[j] = box[2 * j + 1] - box[2 * j] + _NEAREST * s.scale[j]
    for _ in range(_PASSES):
        dominant = True
        for i in range(m):
            others, diagonal = 0.0, _get(s.product, i * s.n + i)[0]
            for j in range(m):
                low, high = _get(s.product, i * s.n + j)
                others += max(-low, high) * weights[j] if j != i else 0.0
            if not diagonal > 0.0:
                return False
            if not others * (1.0 + _ROUNDING) < diagonal * weights[i]:
                dominant, weights[i] = False, others / diagonal / _PROGRESS**0.25
        if dominant:
            return True
    return False


@native
def _newton(s: Pruning, box: Doubles) -> int:
    """Narrow the box by one Gauss-Seidel sweep. If it lands inside the box, the box holds exactly one root."""
    n, centre = s.n, s.work
    _differentiate(s)
    if not _precondition(s, box):
        return _SINGULAR
    for i in range(s.n_rows):
        for j in range(n):
            _put(s.product, i * n + j, _combination(s, box, i, j))
    for j in range(n):
        centre[2 * j] = centre[2 * j + 1] = 0.5 * (box[2 * j] + box[2 * j + 1])
    _forward(s, centre, s.first_moving)
    regular, inside = _is_regular(s, box), True
    for i in range(s.n_rows):
        total, (low, high) = _combination(s, box, i, n), _get(box, i)
        for j in range(n):
            if j != i:
                total = add(total, multiply(_get(s.product, i * n + j), add(_get(box, j), negate(_get(centre, j)))))
        diagonal = _get(s.product, i * n + i)
        if diagonal[0] > 0.0 and low < high:
            new = add(_get(centre, i), negate(multiply(total, inverse(diagonal))))
            if new[0] > high or new[1] < low:
                return _EMPTY
            inside &= low < new[0] and new[1] < high
            _put(box, i, (max(low, new[0]), min(high, new[1])))
    return _SINGULAR if not regular else _INSIDE if inside else _REGULAR


@native
def _meets_known(s: Pruning, box: Doubles) -> bool:
    """Whether the box touches a known root's enclosure. It is then widened to hold it."""
    s.budget -= s.n_known
    for k in range(s.n_known):
        known, meets = at(s.known, 2 * s.n * k), True
        for j in range(s.n):
            meets &= known[2 * j] <= box[2 * j + 1] and box[2 * j] <= known[2 * j + 1]
        if meets:
            for j in range(s.n):
                _put(box, j, (min(box[2 * j], known[2 * j]), max(box[2 * j + 1], known[2 * j + 1])))
            return True
    return False


@native
def _is_within_known(s: Pruning, box: Doubles) -> bool:
    for k in range(s.n_known):
        known, within = at(s.known, 2 * s.n * k), True
        for j in range(s.n):
            within &= known[2 * j] <= box[2 * j] and box[2 * j + 1] <= known[2 * j + 1]
        if within:
            return True
    return False


@native
def _side_to_cut(s: Pruning, box: Doubles, has_slopes: bool) -> int:
    """The side that the equations feel most, each counted alike; or -1 if all are too short or too far out."""
    best, most = -1, -1.0
    for j in range(s.n):
        low, high = _get(box, j)
        if j >= s.n_rows:
            if high - low <= s.resolution * max(low, s.scale[j]):
                continue
        elif high - low <= s.resolution * low or low > _FURTHEST * s.scale[j] or high < _NEAREST * s.scale[j]:
            continue
        effect = _ROUNDING * (high - low) / s.scale[j] if high < INF else _FURTHEST * s.scale[j] / (low + s.scale[j])
        for i in range(s.n_rows if has_slopes else 0):
            total = own = 0.0
            for k in range(s.n):
                slope = _slope(s, box, i, k)
                part = max(-slope[0], slope[1]) * (box[2 * k + 1] - box[2 * k])
                total, own = total + part, part if k == j else own
            effect += own / total if 0.0 < total < INF else min(1.0, (high - low) / s.scale[j]) if own == INF else 0.0
        if effect > most:
            best, most = j, effect
    return best


@inlined
def _cut_point(s: Pruning, j: int, low: float, high: float) -> float:
    if high == INF:
        return _STRIDE * max(low, s.scale[j] * _OFF_CENTRE)
    if high > _STRIDE * _STRIDE * low and (j < s.n_rows or low >= s.scale[j]):
        return high * _OFF_CENTRE * (1.0 if low == 0.0 and high > s.scale[j] / _STRIDE else 2.0 / _STRIDE)
    return low + _OFF_CENTRE * (high - low)


@native
def _is_settled(s: Pruning, box: Doubles) -> tuple[bool, bool]:
    """Narrow the box for as long as that pays; whether it can be dropped, and whether its Jacobian is known."""
    before = at(s.work, 3 * s.n)
    for _ in range(_PASSES * _PASSES):
        if not _contract(s, box) or s.n > s.n_rows and _is_within_known(s, box):
            return True, False
        for j in range(s.n):
            if box[2 * j + 1] == INF:
                return False, False
        holds_root = s.n == s.n_rows and _meets_known(s, box)
        if holds_root:
            _forward(s, box, s.first_moving)
        copy(box, 2 * s.n, before)
        outcome = _newton(s, box)
        if outcome == _EMPTY or outcome != _SINGULAR and (holds_root or s.n > s.n_rows):
            return True, True
        again = False
        for j in range(s.n):
            again |= _is_progress(_get(before, j), _get(box, j)) and box[2 * j + 1] > _NEAREST * s.scale[j]
        if not again:
            break
    return False, True


@native
def _branch_and_prune(s: Pruning) -> None:
    """Work through the stack of boxes, until it is empty, the budget is spent, or the list of leftovers is full.

    With a parameter as one more unknown, a box with a regular Jacobian is dropped too: no branch turns back in it.
    """
    size = 2 * s.n
    while 0 < s.depth < s.capacity and s.budget > 0 and s.n_leftovers < s.most_leftovers:
        box = at(s.stack, size * (s.depth - 1))
        settled, has_slopes = _is_settled(s, box)
        j = -1 if settled else _side_to_cut(s, box, has_slopes)
        if j >= 0:
            lower = at(box, size)
            copy(box, size, lower)
            box[2 * j] = lower[2 * j + 1] = _cut_point(s, j, box[2 * j], box[2 * j + 1])
            s.depth += 1
            continue
        if not settled:
            copy(box, size, at(s.leftovers, size * s.n_leftovers))
            s.n_leftovers += 1
        s.depth -= 1


@native
def _encloses(s: Pruning, box: Doubles) -> bool:
    """Whether the box holds exactly one root. A state that it holds at 0 must have no rate at all."""
    for j in range(s.n):
        low, high = _get(s.values, s.equations[j])
        if box[2 * j + 1] == 0.0 and not low == 0.0 == high:
            return False
    return _newton(s, box) == _INSIDE


def prune(s: Pruning) -> None:
    """The tasks other than PRUNE work on the first box alone, and leave `depth` at 1 if they succeed."""
    _forward(s, s.stack, s.first_computed)
    for j in range(s.n):
        _put(s.slopes, j * s.n + j, (1.0, 1.0))
    if s.task == records.PRUNE:
        _branch_and_prune(s)
    elif s.task == records.BOUND:
        s.depth = int(_contract(s, s.stack))
    elif s.task == records.ENCLOSE:
        s.depth = int(_encloses(s, s.stack))
