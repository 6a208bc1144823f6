"""Gauss collocation at eight nodes, by fixed-point iteration, with the nodes in SIMD lanes.

The stages of a Runge-Kutta step wait for each other, so on a small model the processor is mostly idle. Here one
call of the kernel does all the nodes in about the time of one, and the steps are of order 16. The error that
is controlled is that of the dense output, which leaves out the highest Legendre term.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numpy.polynomial import Legendre, Polynomial

from stdlang.native.functions import c_function, inlined
from stdlang.native.lanes import any_lane, constant, matrix_product
from stdlang.native.maths import fabs, sqrt
from stdlang.native.pointers import at, call, doubles, record_type
from stdlang.native.records import NODES
from stdlang.solvers.records import DENSE, Run
from stdlang.solvers.steps import basis, evaluate, larger, smaller

_POINTS = (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2
_LEGENDRE = [Legendre.basis(k, domain=[0, 1]) for k in range(NODES)]
_SERIES = np.linalg.inv([[term(x) for term in _LEGENDRE] for x in _POINTS])  # slopes → Legendre coefficients
_INTEGRALS = np.array([[term.integ(lbnd=0)(x) for term in _LEGENDRE] for x in _POINTS])
_DEGREE = 4  # of the Taylor polynomial that starts the next step's iteration

# What is kept of a step's slopes: their mean, highest term, value at the start, and derivatives at the end.
_MEAN, _HIGHEST, _START, _END = range(4)
_SUMMARY = np.zeros((NODES, NODES))
_SUMMARY[_MEAN, 0] = _SUMMARY[_HIGHEST, -1] = 1
_SUMMARY[_START] = [term(0.0) for term in _LEGENDRE]
_SUMMARY[_END : _END + _DEGREE] = [
    [term.deriv(k)(1.0) / math.factorial(k + 1) for term in _LEGENDRE] for k in range(_DEGREE)
]
_FIT = np.zeros((DENSE, NODES))
_FIT[1:, :-1] = np.linalg.lstsq(
    np.array([b(_POINTS) for b in basis(Polynomial([0.0, 1.0]))]).T, _INTEGRALS[:, :-1], rcond=None
)[0]

_integrate, _summarise, _fit = (matrix_product(matrix @ _SERIES) for matrix in (_INTEGRALS, _SUMMARY, _FIT))
_points = constant(_POINTS)
_ITERATIONS, _COMFORTABLE = 30, 18
_SETTLED = 1.0  # of the tolerance; unlike the dense output's error, this one adds up from step to step


@inlined
def _iterate(run: Any, h: float, times: Any, y: Any, f: Any, work: Any) -> int:
    """The iterations that it took to settle, or 0."""
    n, start, allowed, rates, p = run.n, run.y, run.stage, run.node_rates, run.p
    for i in range(n):
        allowed[i] = _SETTLED * run.atol[i] + max(_SETTLED * run.rtol, 1e-15) * max(
            abs(start[i]), abs(h * run.slopes[i])
        )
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
def _ends_smoothly(run: Any, h: float, summaries: Any) -> bool:
    """No node lies in the last fiftieth of the step, so compare with the slope at its end."""
    slope, smooth = at(run.slopes, 12 * run.n), True
    evaluate(run, run.t + h, run.y_new, slope)
    for i in range(run.n):
        tolerance = run.atol[i] + run.rtol * max(abs(run.y[i]), abs(run.y_new[i]))
        smooth &= 0.02 * h * abs(doubles(at(summaries, i))[_END] - slope[i]) <= tolerance
    return smooth


def collocate(run: Any, h: float) -> None:
    n, times = run.n, run.nodes
    y, f, kept, spare = at(times, 1), at(times, 1 + n), at(times, 1 + 2 * n), at(times, 1 + 3 * n)
    points = _points()
    times[0] = smaller(larger(run.t + points * h, run.t_low), run.t_high)
    ahead, x = points * h, points * (h / run.h_dense if run.h_dense else 0.0)
    for i in range(n):
        end = at(doubles(at(kept, i)), _END)
        slope = end[0] + x * end[1] + x * x * (end[2] + x * end[3]) if run.h_dense else run.slopes[i] + x
        y[i] = run.y[i] + ahead * slope
    iterations = _iterate(run, h, times, y, f, at(spare, 1))
    error, summaries = 0.0 if iterations else math.inf, y
    for i in range(n):
        summaries[i], summary = _summarise(doubles(at(f, i))), doubles(at(summaries, i))
        new = run.y_new[i] = run.y[i] + h * summary[_MEAN]
        rough = abs(summary[_HIGHEST]) + abs(summary[_START] - run.slopes[i])
        error = max(error, 0.03 * h * rough / (run.atol[i] + run.rtol * max(abs(run.y[i]), abs(new))))
    factor = min(3.0, max(0.3, 0.88 / sqrt(sqrt(sqrt(error + 1e-30)))))
    crowded = not iterations or factor * iterations > 1.2 * _COMFORTABLE
    run.evidence = run.evidence + 1 if crowded and (factor > 1.3 or not iterations) else 0  # of stiffness
    run.error, run.h = error, h * (min(factor, _COMFORTABLE / iterations) if crowded and iterations else factor)
    if error <= 1.0 and not _ends_smoothly(run, h, summaries):
        run.error, run.h = 2.0, 0.5 * h
    elif error <= 1.0:
        run.t_dense, run.h_dense = run.t, h
        for i in range(n):
            kept[i] = summaries[i]
        for i in range(n if run.covers else 0):
            spare[0] = h * _fit(doubles(at(f, i)))
            for k in range(DENSE):
                run.dense[k * n + i] = doubles(spare)[k] if k else run.y[i]


def compiled(name: str) -> Any:
    return c_function(collocate, record_type(Run), types.float64)
