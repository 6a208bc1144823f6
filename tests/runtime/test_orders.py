"""Each method's order of convergence, measured with fixed steps on a problem with a closed form."""

import numpy as np
import pytest
from support import spec

from stdlang.runtime import integrator
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records

# In polar coordinates r' = r (1 - r²) and θ' = 1, so the problem is nonlinear and neither component is monotone.
SPIRAL = "compartment x = 0.5\ncompartment y = 0\nx' = x * (1 - x*x - y*y) - y\ny' = y * (1 - x*x - y*y) + x"
ROTATION = "compartment x = 1\ncompartment y = 0\nx' = -y\ny' = x"


def spiral(t):
    return np.array([np.cos(t), np.sin(t)]) / np.sqrt(1 + 3 * np.exp(-2 * t))


def rotation(t):
    return np.array([np.cos(t), np.sin(t)])


def error_with_fixed_steps(text, exact, method, kind, end, steps):
    """Each step is attempted once with tight tolerances, so that iterations converge, and taken whatever its error."""
    parameters = ParameterSet.of(spec(text)._model)
    solver = integrator.Integrator(parameters.model)
    run, y, h = solver.record, exact(0.0), end / steps
    times, out = np.array([np.inf]), np.empty((1, 2))
    for _ in range(steps):
        solver.start(parameters, 0.0, y, times, out)
        solver.control(method, 1e-15, np.full(2, 1e-15 if kind == records.COLLOCATION else 1e-12), np.inf)
        assert run.method == kind
        run.t_low, run.t_high = 0.0, h
        run.t_end, run.h, run.budget = h, h, 1
        solver.advance()
        y = (solver.y if run.steps else solver._states[run.y_new]).copy()
    return np.linalg.norm(y - exact(end))


@pytest.mark.parametrize(
    ("text", "exact", "method", "kind", "end", "steps", "order"),
    [
        (SPIRAL, spiral, "explicit", records.EXPLICIT, 4.0, 16, 8),
        (ROTATION, rotation, "explicit", records.EXPLICIT, 16.0, 16, 8),
        (ROTATION, rotation, "stiff", records.IMPLICIT, 16.0, 16, 9),
        (ROTATION, rotation, "auto", records.COLLOCATION, 36.0, 9, 16),
    ],
    ids=["Dormand-Prince, nonlinear", "Dormand-Prince", "Radau", "Gauss"],
)
def test_order_of_convergence(text, exact, method, kind, end, steps, order):
    more = steps * 4 // 3
    coarse, fine = (error_with_fixed_steps(text, exact, method, kind, end, n) for n in (steps, more))
    assert np.log(coarse / fine) / np.log(more / steps) == pytest.approx(order, abs=0.5)
