"""The stabilised method, which "auto" takes where a run has settled."""

import numpy as np
import pytest
from scipy.linalg import expm

import stdlang


def linear(matrix, source):
    lines = [f"compartment x{i} = 1" for i in range(len(matrix))]
    for i, row in enumerate(matrix):
        lines.append(f"x{i}' = {source[i]} + " + " + ".join(f"({a}) * x{j}" for j, a in enumerate(row)))
    return stdlang.loads("\n".join([*lines, "count gathered = x0"]))


@pytest.mark.parametrize("swirl", [0.0, 3.0], ids=["real eigenvalues", "complex eigenvalues"])
def test_a_settling_run_is_exact_to_its_tolerance(swirl):
    random = np.random.default_rng(1)
    turning = np.triu(random.uniform(-swirl, swirl, (8, 8)), 1)
    matrix = (np.diag(-np.linspace(1, 8, 8)) + turning - turning.T + 0.05).round(3)
    source = -matrix @ np.linspace(2, 3, 8)
    model, times = linear(matrix, source), np.linspace(0, 80, 161)
    exact = np.array([np.linspace(2, 3, 8) + expm(matrix * t) @ (1 - np.linspace(2, 3, 8)) for t in times])
    run = model.simulate(times, rtol=1e-8)
    assert run.y == pytest.approx(exact, rel=5e-6)  # the explicit method's interpolation, at the edge of stability
    assert run.y[80:] == pytest.approx(exact[80:], rel=1e-6 if swirl else 3e-8)
    assert run["gathered"][-60:] == pytest.approx(np.full(60, 1.0), rel=1e-6)
    if not swirl:
        assert run.steps < 0.7 * model.simulate(times, rtol=1e-8, method="explicit").steps


def test_a_pulse_after_a_settled_stretch_is_followed():
    model = stdlang.loads(
        "group g = 1..8\nindex i in g\ncompartment x[i] = 1\nx[i]' = i * (1 - x[i]) + 1e-3\nat 60 : x[i] = 2 * x[i]"
    )
    times, rates = np.linspace(0, 100, 201), np.arange(1.0, 9)
    settled = 1 + 1e-3 / rates
    exact = settled - 1e-3 / rates * np.exp(-np.outer(times, rates))
    exact[120:] += settled * np.exp(-np.outer(times[120:] - 60, rates))
    assert model.simulate(times).y == pytest.approx(exact, rel=5e-6)
