"""Newton's method in lanes, from states that runs have reached, with tests that each run is bound for its root.

The matrix is always shift - J, whose solves keep every conserved total, so the totals need not be known. A root counts
only if the run is near it, the rates are nearly linear between the two, and it is stable. No lane reads another.
"""

from __future__ import annotations

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import fabs
from stdlang.native.pointers import at, call, doubles
from stdlang.native.values import Lanes, Mask, Vectors
from stdlang.solvers.lane_runs import as_constants, scatter
from stdlang.solvers.records import ARRIVED, FAR, UNDECIDED, Arrivals
from stdlang.solvers.steps import larger

_RUN, _SCALE, _PRESENT, _FIRST, _SIZE, _ROOT, _PROBE, _STEP = range(8)  # the rows of `vectors`
_SHIFT = 1e-3  # over the time that the runs have had: far slower than any mode that has died away by then
_NEAR = 0.02  # relative: how far a run may be from its root
_LONGEST_STEP = 0.05  # relative: a first step beyond this cannot lead to a root so near
_CURVED = 0.25  # of the distance to the root: what the first step may miss it by
_FRESH_STEPS, _MOST_STEPS = 3, 10  # of Newton's method: those with a new Jacobian, and all
_CONVERGED = 1e-11  # relative: the last step
_LEAK = 1e-8  # relative: the most that rounding may seem to change a conserved total by in a step
_VANISHED = 1e-9  # of its value in the run: a class that Newton's method takes below this is dying out
_DISPLACED = 0.1  # relative: where the rates are taken that start the test of stability
_LOWEST_SHIFT, _SHIFT_RATIO = 3.0, 6.0  # over the time that the runs have had; each shift damps the modes of its size
_FEWEST_PRODUCTS, _PASSES = 6, 5  # each pass takes four times as many, down to a damping of 0.4% of a frequency
_DECAYED, _GROWN = 1e-10, 1e12  # of the square of a disturbance
_TINY = 1e-300  # so that an empty class has a size to divide by


@inlined
def _row(s: Arrivals, k: int) -> Vectors:
    return at(s.vectors, k * s.size)


@inlined
def _zero(s: Arrivals) -> Lanes:
    return 0.0 * s.w[0]


@native
def _load(s: Arrivals, first: int) -> None:
    """Past the last run, a lane repeats it."""
    width = s.width
    for lane in range(width):
        k = min(first + lane, s.queued - 1)
        scatter(as_constants(s.constants), s.queue[k], at(doubles(s.p), lane), width)
        scatter(as_constants(s.constants_partials), s.queue[k], at(doubles(s.p_partials), lane), width)
        doubles(s.w)[lane] = s.t
        for i in range(s.n):
            doubles(s.y)[i * width + lane] = doubles(_row(s, _RUN))[i * width + lane] = s.states[k * s.n + i]
            doubles(_row(s, _SCALE))[i * width + lane] = s.scales[k * s.n + i]
            doubles(_row(s, _PRESENT))[i * width + lane] = s.present[k * s.n + i]
    for i in range(s.n, s.size):
        _row(s, _PRESENT)[i] = _zero(s) + (1.0 if i >= s.first_sum else 0.0)


@native
def _rates(s: Arrivals, out: Vectors) -> None:
    """Those of the states that move, as the right side of a solve."""
    call(s.rates, s.w, s.y, s.p, at(s.w, 1), s.f)
    for i in range(s.size):
        out[i] = s.f[i] if i < s.n and s.moves[i] else _zero(s)


@native
def _differentiate(s: Arrivals) -> None:
    """An empty class takes no part, since a derivative by it may be undefined."""
    call(s.partials, s.w, s.y, s.p_partials, at(s.w, 1), s.values)
    present = _row(s, _PRESENT)
    for k in range(s.entries):
        s.values[k] = where(present[s.rows[k]] * present[s.columns[k]] > 0.0, s.values[k], 0.0)


@native
def _factorise(s: Arrivals, shift: float) -> None:
    """The real case of `lane_lu.factorise`."""
    factors, targets, zero = s.factors, s.targets, _zero(s)
    for k in range(s.pivots[s.size]):
        factors[k] = zero
    for k in range(s.size):
        factors[s.pivots[k]] = zero + (shift if s.unknowns[s.pivots[k]] < s.n else 1.0)
    for k in range(s.entries):
        factors[s.slots[k]] = factors[s.slots[k]] - s.values[k]
    for k in range(s.size):
        pivot, upper, end = s.pivots[k], s.uppers[k], s.pivots[k + 1]
        factors[pivot] = 1.0 / factors[pivot]
        for below in range(pivot + 1, upper):
            factors[below] = multiplier = factors[below] * factors[pivot]
            for j in range(end - upper):
                factors[targets[j]] = factors[targets[j]] - multiplier * factors[upper + j]
            targets = at(targets, end - upper)


@native
def _solve(s: Arrivals, side: Vectors) -> None:
    factors, unknowns = s.factors, s.unknowns
    for i in range(s.n, s.size):
        side[i] = _zero(s)
    for k in range(s.size):
        x = side[unknowns[s.pivots[k]]]
        for below in range(s.pivots[k] + 1, s.uppers[k]):
            side[unknowns[below]] = side[unknowns[below]] - factors[below] * x
    for k in range(s.size - 1, -1, -1):
        pivot = s.pivots[k]
        x = side[unknowns[pivot]]
        for right in range(s.uppers[k], s.pivots[k + 1]):
            x = x - factors[right] * side[unknowns[right]]
        side[unknowns[pivot]] = x * factors[pivot]


@inlined
def _square(s: Arrivals, x: Vectors) -> Lanes:
    total, size = _zero(s), _row(s, _SIZE)
    for i in range(s.n):
        share = x[i] / size[i]
        total = total + share * share
    return total


@inlined
def _step(s: Arrivals, going: Mask) -> Mask:
    """Say which lanes have converged. A second solve takes out what rounding has added to the conserved totals."""
    step, drift, size, run, shift = _row(s, _STEP), _row(s, _PROBE), _row(s, _SIZE), _row(s, _RUN), _SHIFT / s.elapsed
    _rates(s, step)
    _solve(s, step)
    for i in range(s.n):
        drift[i] = shift * step[i]
    _solve(s, drift)
    for i in range(s.n):
        step[i] = step[i] - drift[i]
        s.y[i] = where(going, s.y[i] + step[i], s.y[i])
        size[i] = fabs(s.y[i]) + fabs(run[i]) + s.is_signed[i] * _row(s, _SCALE)[i] + _TINY
    return (_square(s, step) < _CONVERGED**2) & (_square(s, drift) < _LEAK**2)


@inlined
def _newton(s: Arrivals) -> Mask:
    run, first, scale = _row(s, _RUN), _row(s, _FIRST), _row(s, _SCALE)
    going = live = _zero(s) == 0.0
    for k in range(_MOST_STEPS):
        if k < _FRESH_STEPS:
            _differentiate(s)
            _factorise(s, _SHIFT / s.elapsed)
        has_converged = _step(s, going)
        if k == 0:
            for i in range(s.n):
                first[i] = s.y[i]
                is_short = fabs(s.y[i] - run[i]) <= _LONGEST_STEP * fabs(run[i])
                live = live & (is_short | (fabs(run[i]) <= _LONGEST_STEP * scale[i]))
            going = live
        elif k + 1 >= _FRESH_STEPS:
            going = where(has_converged, 0.0 * s.w[0], where(going, _zero(s) + 1.0, 0.0)) > 0.0
        if not any_lane(going):
            break
    return live & (where(going, _zero(s) + 1.0, 0.0) == 0.0)


@inlined
def _is_near(s: Arrivals, live: Mask) -> Mask:
    """It also empties the classes that are dying out, which are measured by their scales from then on."""
    run, first, scale, size, root = _row(s, _RUN), _row(s, _FIRST), _row(s, _SCALE), _row(s, _SIZE), _row(s, _ROOT)
    gap = _row(s, _STEP)
    for i in range(s.n):
        gap[i], first[i] = run[i] - s.y[i], first[i] - s.y[i]
    live = live & (_square(s, first) <= _CURVED**2 * _square(s, gap) + _LEAK**2)
    for i in range(s.n):
        root[i] = s.y[i] = where(fabs(s.y[i]) <= _VANISHED * fabs(run[i]), 0.0, s.y[i])
        size[i] = fabs(root[i]) + scale[i] if s.is_signed[i] else where(root[i] == 0.0, scale[i], root[i])
        live = live & (fabs(gap[i]) <= _NEAR * size[i])
    call(s.rates, s.w, s.y, s.p, at(s.w, 1), s.f)
    for i in range(s.n):
        first[i] = s.f[i]
        if s.moves[i] and not s.is_signed[i]:
            live = live & ((root[i] != 0.0) | (s.f[i] == 0.0))
    return live


@inlined
def _disturb(s: Arrivals) -> None:
    """The probe is about the way back from a state beside the root, so it holds every mode but the conserved ones."""
    for i in range(s.n):
        s.y[i] = s.y[i] + _DISPLACED * s.irregular[i] * _row(s, _SIZE)[i] * _row(s, _PRESENT)[i]
    _rates(s, _row(s, _PROBE))
    _solve(s, _row(s, _PROBE))


@inlined
def _fastest(s: Arrivals) -> Lanes:
    found = _zero(s) + _LOWEST_SHIFT / s.elapsed
    for k in range(s.entries):
        if s.rows[k] == s.columns[k]:
            found = larger(fabs(s.values[k]), found)
    return found


@inlined
def _cayley(s: Arrivals, shift: float, going: Mask) -> None:
    """Multiply the probe by (shift - J)⁻¹ (shift + J), which shrinks the stable modes and no others."""
    probe, solved = _row(s, _PROBE), _row(s, _STEP)
    for i in range(s.n):
        solved[i] = 2.0 * shift * probe[i]
    _solve(s, solved)
    for i in range(s.n):
        probe[i] = where(going, solved[i] - probe[i], probe[i])


@inlined
def _stability(s: Arrivals, live: Mask) -> Lanes:
    _disturb(s)
    before, fastest, products = _square(s, _row(s, _PROBE)), _fastest(s), _FEWEST_PRODUCTS
    verdict = where(live, _zero(s) + UNDECIDED, FAR)
    for _ in range(_PASSES):
        shift = _LOWEST_SHIFT / s.elapsed
        going = (verdict == UNDECIDED) & (fastest * s.elapsed < _GROWN)
        while any_lane(going):
            _factorise(s, shift)
            for _product in range(products):
                _cayley(s, shift, going)
            shift *= _SHIFT_RATIO
            going = going & (2.0 * fastest > shift)
        after, is_open = _square(s, _row(s, _PROBE)), verdict == UNDECIDED
        verdict = where(is_open & (after <= _DECAYED * before), ARRIVED, verdict)
        verdict = where(is_open & (after > _GROWN * before), FAR, verdict)
        products *= 4
    return verdict


@native
def _save(s: Arrivals, first: int) -> None:
    width = s.width
    for lane in range(min(width, s.queued - first)):
        k = first + lane
        s.verdicts[k] = doubles(s.f)[lane]
        for i in range(s.n):
            s.states[k * s.n + i] = doubles(_row(s, _ROOT))[i * width + lane]
            s.scales[k * s.n + i] = doubles(_row(s, _FIRST))[i * width + lane]


def arrive(s: Arrivals) -> None:
    for block in range((s.queued + s.width - 1) // s.width):
        _load(s, block * s.width)
        live = _newton(s)
        if any_lane(live):
            live = _is_near(s, live)
        if any_lane(live):
            s.f[0] = _stability(s, live)
            _save(s, block * s.width)
