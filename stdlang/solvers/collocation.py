"""Gauss collocation at eight nodes, by fixed-point iteration, with the nodes in SIMD lanes.

The stages of a Runge-Kutta step wait for each other, so on a small model the processor is mostly idle. Here one
call of the kernel does all the nodes in about the time of one, and the steps are of order 16. The error that
is controlled is that of the dense output, which leaves out the highest Legendre term.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Legendre

from stdlang.native.functions import inlined
from stdlang.native.lanes import any_lane, constant, matrix_product
from stdlang.native.maths import fabs, sqrt
from stdlang.native.pointers import at, call, doubles
from stdlang.native.records import NODES
from stdlang.native.values import Nodes
from stdlang.solvers.records import AT_END, DENSE, Run
from stdlang.solvers.steps import REJECTED, TINY, basis, evaluate, larger, smaller, tolerance

_POINTS = (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2
_LEGENDRE = [Legendre.basis(k, domain=[0, 1]) for k in range(NODES)]
_SERIES = np.linalg.inv([[term(x) for term in _LEGENDRE] for x in _POINTS])  # derivatives → Legendre coefficients
_INTEGRALS = np.array([[term.integ(lbnd=0)(x) for term in _LEGENDRE] for x in _POINTS])
_DEGREE = 4  # of the Taylor polynomial that starts the next step's iteration

# The summary of y' over a step: its mean, highest term, value at the start, and Taylor coefficients at the end.
_MEAN, _HIGHEST, _START, _END = range(4)
_SUMMARY = np.zeros((NODES, NODES))
_SUMMARY[_MEAN, 0] = _SUMMARY[_HIGHEST, -1] = 1
_SUMMARY[_START] = [term(0.0) for term in _LEGENDRE]
_SUMMARY[_END : _END + _DEGREE] = [
    [term.deriv(k)(1.0) / math.factorial(k + 1) for term in _LEGENDRE] for k in range(_DEGREE)
]
_FIT = np.zeros((DENSE, NODES))
_FIT[1:, :-1] = np.linalg.lstsq(np.array([b(_POINTS) for b in basis()]).T, _INTEGRALS[:, :-1], rcond=None)[0]

_integrate, _summarise, _fit = (matrix_product(matrix @ _SERIES) for matrix in (_INTEGRALS, _SUMMARY, _FIT))
_points = constant(_POINTS)
_ITERATIONS = 30  # beyond this the iteration is taken to diverge
_COMFORTABLE = 18  # iterations; the step is cut to need no more
_CROWDED = 1.2 * _COMFORTABLE  # predicted iterations at which they, and not the error, limit the step
_HELD_BACK = 1.3  # growth that the error would allow; if the iteration forbids it, the model may be stiff
_ROUNDING = 1e-15  # no iterate settles to a smaller relative change
_UNSAMPLED = 0.02  # the share of the step after the last node
_DENSE_ERROR = 0.03  # the largest effect on y, per unit of the step, of leaving out the highest term of y'
_SAFETY, _MOST_GROWTH, _MOST_SHRINKAGE = 0.88, 3.0, 0.3  # cautious, as a poor first iterate costs iterations


@inlined
def _iterate(run: Run, h: float, times: Nodes, y: Nodes, f: Nodes, work: Nodes) -> int:
    """The iterations that it took to settle, or 0."""
    n, start, allowed = run.n, run.y, run.stage
    rates, p = run.node_rates, run.p  # read once, as the kernel might write to the record for all that LLVM knows
    for i in range(n):
        size = max(abs(start[i]), abs(h * run.k[i]))
        allowed[i] = run.atol[i] + max(run.rtol, _ROUNDING) * size
    for iteration in range(1, _ITERATIONS + 1):
        call(rates, times, y, p, work, f)
        moved = False
        for i in range(n):
            new = start[i] + h * _integrate(doubles(at(f, i)))
            moved |= any_lane((fabs(new - y[i]) > allowed[i]) | (new != new))
            y[i] = new
        if not moved:
            return iteration
    return 0


@inlined
def _ends_smoothly(run: Run, h: float, summaries: Nodes) -> bool:
    """No node lies at the end of the step, so compare with the derivative there."""
    derivative, smooth = at(run.k, AT_END * run.n), True
    evaluate(run, run.t + h, run.y_new, derivative)
    for i in range(run.n):
        smooth &= _UNSAMPLED * h * abs(doubles(at(summaries, i))[_END] - derivative[i]) <= tolerance(
            run, i, run.y_new[i]
        )
    return smooth


def collocate(run: Run, h: float) -> None:
    n, times = run.n, run.nodes
    y, f = at(times, 1), at(times, 1 + n)
    previous, spare = at(times, 1 + 2 * n), at(times, 1 + 3 * n)
    points = _points()
    times[0] = smaller(larger(run.t + points * h, run.t_low), run.t_high)
    ahead, x = points * h, points * (h / run.h_dense if run.h_dense else 0.0)
    for i in range(n):
        end = at(doubles(at(previous, i)), _END)
        derivative = end[0] + x * end[1] + x * x * (end[2] + x * end[3]) if run.h_dense else run.k[i] + x
        y[i] = run.y[i] + ahead * derivative
    iterations = _iterate(run, h, times, y, f, at(spare, 1))
    error, summaries = 0.0 if iterations else math.inf, y
    for i in range(n):
        summaries[i], summary = _summarise(doubles(at(f, i))), doubles(at(summaries, i))
        new = run.y_new[i] = run.y[i] + h * summary[_MEAN]
        rough = abs(summary[_HIGHEST]) + abs(summary[_START] - run.k[i])
        error = max(error, _DENSE_ERROR * h * rough / tolerance(run, i, new))
    factor = min(_MOST_GROWTH, max(_MOST_SHRINKAGE, _SAFETY / sqrt(sqrt(sqrt(error + TINY)))))
    crowded = not iterations or factor * iterations > _CROWDED
    run.evidence = run.evidence + 1 if crowded and (factor > _HELD_BACK or not iterations) else 0  # of stiffness
    run.error, run.h = error, h * (min(factor, _COMFORTABLE / iterations) if crowded and iterations else factor)
    if error <= 1.0 and not _ends_smoothly(run, h, summaries):
        run.error, run.h = REJECTED, 0.5 * h
    elif error <= 1.0:
        run.t_dense, run.h_dense = run.t, h
        for i in range(n):
            previous[i] = summaries[i]
        for i in range(n if run.needs_dense else 0):
            spare[0] = h * _fit(doubles(at(f, i)))
            for k in range(DENSE):
                run.dense[k * n + i] = doubles(spare)[k] if k else run.y[i]
