"""Check a point of a curve without the bordered system that found it."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics import faces
from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.equilibria import verification
from stdlang.analysis.regions.problem import CurveProblem
from stdlang.base.arrays import Complexes, Floats

_RESIDUAL = 1e-8  # of a rate's terms; Newton's method leaves far less
_SAME_ROOT = 1e-4  # relative: how well even a multiple root is known
_ON_AXIS = 1e-6  # of a typical rate, or of the frequency
_ROUNDING = 1e-10  # of the largest eigenvalue


def is_equilibrium(problem: CurveProblem, x: Floats) -> bool:
    """Whether the model's own rates vanish in every class, on the face or off it, and its totals are as they began."""
    system, y = problem.plane.at(x), x[: problem.n]
    rates, allowed = np.abs(system.rates(y)), _RESIDUAL * system.rate * problem.size(x)
    if not (rates <= allowed).all():
        allowed += _RESIDUAL * system.scales.by_peak(np.nan_to_num(system.field.jacobian(y).gross(y), posinf=0.0))
    return bool((rates <= allowed).all()) and faces.in_orthant(system, y) and verification.keeps_totals(system, y)


def other_eigenvalues(problem: CurveProblem, x: Floats) -> Complexes | None:
    """All but those that the curve puts on the imaginary axis, or None if the point is not such a bifurcation.

    At a fold the root is double, and rounding may remove it, so only its residual can be checked.
    """
    system, y = problem.plane.at(x), x[: problem.n]
    if not is_equilibrium(problem, x):
        return None
    frequency = problem.frequency(x)
    is_simple = problem.block.is_empty or frequency > _SAME_ROOT * system.rate
    if is_simple and not problem.surface.held:
        root = verification.verify(system, y)
        if not root or (np.abs(root.y - y) > _SAME_ROOT * system.scales.size(y)).any():
            return None
    found = spectrum(system, y)
    values = found.values
    scale = max(system.rate, frequency)
    allowed = _ON_AXIS * scale + _ROUNDING * np.abs(values).max(initial=0.0)
    gaps = np.sort(np.append(np.abs(values - 1j * frequency), [scale, scale]))
    if gaps[0] * min(gaps[1] / scale, 1.0) > allowed:  # two eigenvalues that nearly coincide are each less accurate
        return None
    for critical in (1j * frequency, -1j * frequency) if problem.kind == "hopf" else (0.0,):
        values = np.delete(values, np.argsort(np.abs(values - critical))[:1])
    return np.where(np.abs(values.real) > found.tolerance, values, 1j * values.imag)
