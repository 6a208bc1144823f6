"""The bounded algebra behind the formula for R0."""

import cProfile

import pytest
import sympy
from support import SIR, load, spec
from sympy.abc import a, b, c, x, y

from stdlang.analysis.reproduction.algebra import OutOfReach
from stdlang.analysis.reproduction.elimination import Budget, solutions, solve_linear

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("equations", "count"),
    [
        ([a - b * x - c * x, c * x - b * y], 1),
        ([x * (a - b * (x + y)), y - c * x], 1),
        ([a - b * x - c * x**2, y - x], 2),
        ([a * x * sympy.exp(-x / c) - b * x, y - a], 1),
        ([x**5 + a * x + b, y - a], 0),
    ],
)
def test_solutions_solve_their_equations(equations, count):
    found = list(solutions(equations, [x, y], Budget()))
    assert len(found) == count
    for solution in found:
        assert all(abs(e.xreplace(solution).subs({a: 3, b: 0.7, c: 1.3})) < 1e-12 for e in equations)


def test_a_linear_solve_agrees_with_sympys():
    matrix, side = sympy.Matrix([[a + b, -c], [-a, c + b]]), sympy.Matrix([x, y])
    assert sympy.simplify(solve_linear(matrix, side, Budget()) - matrix.solve(side)).is_zero_matrix


def test_what_would_expand_enormously_is_refused():
    with pytest.raises(OutOfReach):
        Budget().factor(sum(1 / (p + q) for p, q in zip(sympy.symbols("p:12"), sympy.symbols("q:12"), strict=True)))


def test_the_formula_is_found_under_a_profiler():
    assert cProfile.Profile().runcall(lambda: spec(SIR).reproduction().formula) == "beta/gamma"


def test_quantities_that_nest_deeply_get_no_formula():
    lets = [f"let z{k + 1} = z{k} / (beta + z{k}) + z{k} / (1 + z{k}^2)" for k in range(12)]
    assert spec(SIR.replace("beta * S", "z12 * S"), "let z0 = S / N", *lets).reproduction().formula is None


def test_the_librarys_longest_formula_is_within_the_budget():
    assert load("hethcote_eight_groups").reproduction().formula.startswith("sqrt(q[f])*sqrt(q[m])*")
