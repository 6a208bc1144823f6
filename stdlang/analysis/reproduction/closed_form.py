"""R0 as a formula, where one is within reach. It must match the computed R0 at several parameter sets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.analysis.reproduction.algebra import Algebra, OutOfReach, bounded
from stdlang.analysis.reproduction.elimination import Budget, solutions, solve_linear
from stdlang.analysis.reproduction.next_generation import Generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.ir.equations import Variable
from stdlang.symbolic.translate import Expression

_MOST_STATES = 24  # written out one by one
_MOST_OPERATIONS = 150  # a longer formula tells a reader nothing
_TRIALS, _VARIED = 2, 0.97  # other parameter sets, each value cut by a little, so that a share stays below 1
_RTOL, _ATOL = 1e-7, 1e-12  # how well the numerical R0 and disease-free state are known
_NO_FORMULA = OutOfReach, SolveError, ArithmeticError, ValueError, TypeError, NotImplementedError, sympy.PolynomialError


class _State(NamedTuple):
    """An element of a compartment, or all of them if the algebra is indexed, and its disease-free value."""

    variable: Variable
    element: int
    symbol: Expression
    value: Floats


def formula(system: System, found: Generation) -> str | None:
    model = system.model
    if model.densities:
        return None
    one_group = len({v.axes for v in model.states}) == 1 and len(model.states[0].axes) == 1
    one_group &= not any(v.uninfected for v in model.states)
    for indexed, applies in ((True, one_group), (False, system.n <= _MOST_STATES)):
        if not applies:
            continue
        algebra = Algebra(system.parameters, indexed)
        try:
            r0 = _derive(algebra, system, found)
            is_plain = not any(power.base == 0 for power in r0.atoms(sympy.Pow))
            if is_plain and sympy.count_ops(r0) <= _MOST_OPERATIONS and _holds(algebra, system, found, r0):
                return algebra.text(r0, model.states[0].axes[0].name if indexed else "")
        except _NO_FORMULA:
            continue
    return None


def _holds(algebra: Algebra, system: System, found: Generation, expression: Expression) -> bool:
    random, parameters = np.random.default_rng(0), system.parameters
    names = [v.name for v in system.model.equations.of_kind("param") if not v.hidden]
    values = {name: parameters.get(name).reshape(-1, 1) for name in names}
    trials = [(parameters, found.r0)]
    for _ in range(_TRIALS):
        cut = {name: v * random.uniform(_VARIED, 1.0, v.shape) for name, v in values.items()}
        other = parameters.changed({name: [(slice(None), v)] for name, v in cut.items()})
        trials.append((other, next_generation.generation(System(other, system.t)).r0))
    return all(np.allclose(algebra.number(expression, other), r0, rtol=_RTOL, atol=_ATOL) for other, r0 in trials)


def _at_zero(expression: Expression, zeros: list[Expression], budget: Budget) -> Expression:
    """The limit as these states go to 0 together."""
    direct = expression.xreplace(dict.fromkeys(zeros, sympy.S.Zero))
    if not direct.has(sympy.nan, sympy.zoo, sympy.oo):
        return direct
    small = sympy.Dummy(positive=True)
    return budget.limit(expression.xreplace(dict.fromkeys(zeros, small)), small)


def _derive(algebra: Algebra, system: System, found: Generation) -> Expression:
    model, terms, budget = system.model, system.model.equations.terms, Budget()
    states = [
        _State(v, k, algebra.value(v.name, k), found.state[model.layout[v.name]][slice(None) if algebra.indexed else k])
        for v in model.states
        for k in range(1 if algebra.indexed else v.size)
    ]
    rates = {s.symbol: bounded(algebra.total(terms, s.variable.name, s.element)) for s in states}
    sick = [s for s in states if s.variable.carriers[s.element]]
    infected = [s.symbol for s in sick]
    new = [algebra.total([t for t in terms if t.infects], s.variable.name, s.element) for s in sick]
    zeros = [s.symbol for s in states if not np.any(s.value)]
    forces = [z for z, body in algebra.sums.items() if body.has(*infected) and _at_zero(body, zeros, budget) == 0]
    zeros += forces
    free = _disease_free(algebra, system, states, [_at_zero(rate, zeros, budget) for rate in rates.values()])

    def there(expression: Expression) -> Expression:
        return budget.factor(_at_zero(expression, zeros, budget).xreplace(free))

    def jacobian(expressions: list[Expression], by: list[Expression]) -> Expression:
        return sympy.Matrix([[there(budget.derivative(e, x)) for x in by] for e in expressions])

    f = jacobian(new, infected)
    v = jacobian([gain - rates[x] for gain, x in zip(new, infected, strict=True)], infected)
    if not algebra.indexed:
        return _radius(algebra, solve_linear(v.T, f.T, budget).T, budget)
    if len(forces) != 1 or not f.is_zero_matrix:
        raise OutOfReach
    sent = jacobian([algebra.sums[forces[0]]], infected)
    body = budget.factor((sent * solve_linear(v, jacobian(new, forces), budget))[0])
    algebra.sums = {z: there(own) for z, own in algebra.sums.items()}
    outside, inside = body.as_independent(*algebra.varying, as_Add=False)
    algebra.sums[total := sympy.Symbol("sum#all", positive=True)] = inside
    return outside * total


def _disease_free(
    algebra: Algebra, system: System, states: list[_State], rates: list[Expression]
) -> dict[Expression, Expression]:
    """The classes that are not empty, as formulas. Where they are out of reach, R0 may yet not depend on them."""
    unknown = {s.symbol: s.value for s in states if np.any(s.value)}
    equations, budget = list(rates), Budget()
    try:
        if system.laws.count and unknown:
            starts = {s.symbol: algebra.definition(s.variable.name, s.element) for s in states}
            for _ in states:  # an initial value may be given in terms of others
                starts = {x: bounded(start.xreplace(starts)) for x, start in starts.items()}
            changes = [(x if x in unknown else 0) - start for x, start in starts.items()]
            for row in np.ones((1, len(states))) if algebra.indexed else system.laws.weights:
                equations.append(sum(sympy.nsimplify(w) * x for w, x in zip(row.tolist(), changes, strict=True)))
        for solution in solutions(equations, list(unknown), budget):
            numbers = ((algebra.number(solution[x], system.parameters), value) for x, value in unknown.items())
            if all(np.allclose(number, value, rtol=_RTOL) for number, value in numbers):
                return solution
    except OutOfReach:
        pass
    return {}


def _radius(algebra: Algebra, matrix: Expression, budget: Budget) -> Expression:
    """With at most two eigenvalues other than 0, the traces of the matrix and of its square give them."""
    rows = [k for k in range(matrix.rows) if any(entry != 0 for entry in matrix[k, :])]
    if not rows:
        return sympy.S.Zero
    matrix = matrix.extract(rows, rows)
    if matrix.is_upper or matrix.is_lower:
        if sympy.count_ops(list(set(matrix.diagonal()))) > _MOST_OPERATIONS:
            raise OutOfReach
        return sympy.Max(*matrix.diagonal())
    numeric = np.array([np.ravel(algebra.number(entry, algebra.parameters))[0] for entry in matrix], float)
    sizes = np.abs(np.linalg.eigvals(numeric.reshape(matrix.shape)))
    count, trace = (sizes > _RTOL * sizes.max()).sum(), matrix.trace()
    if count > 2:
        raise OutOfReach
    if count == 1:
        return min(trace, budget.factor(trace), key=sympy.count_ops) if budget.affords(trace) else trace
    if len(rows) == 2 and trace != 0:
        return (trace + sympy.sqrt((matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0])) / 2
    square = sympy.Add(*matrix.multiply_elementwise(matrix.T))
    return (trace + sympy.sqrt(budget.factor(2 * square - trace**2))) / 2
