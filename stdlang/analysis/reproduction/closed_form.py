"""R0 as a formula, where one is within reach. It must match the computed R0 at several parameter sets."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.analysis.reproduction.algebra import Algebra, OutOfReach
from stdlang.analysis.reproduction.next_generation import Generation
from stdlang.base.errors import SolveError

_SECONDS, _STATES, _OPERATIONS = 5.0, 24, 150


class _Late(BaseException):
    """Not an Exception, which sympy would catch in places."""


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """sympy has no time limit of its own, and a signal would work only in the main thread."""
    end, before = time.monotonic() + seconds, sys.getprofile()

    def check(frame: Any, event: str, argument: Any) -> None:
        if (
            event == "call"
            and time.monotonic() > end
            and "sympy" in frame.f_code.co_filename
            and frame.f_code.co_name[0] != "<"
        ):
            raise _Late

    sys.setprofile(check)
    try:
        yield
    finally:
        sys.setprofile(before)


def formula(system: System, found: Generation) -> str | None:
    model = system.model
    one_group = len({v.axes for v in model.states}) == 1 and len(model.states[0].axes) == 1
    attempts = [] if model.densities else [True] * one_group + [False] * (system.n <= _STATES)
    for indexed in attempts:
        algebra = Algebra(system.parameters, indexed)
        try:
            with _deadline(_SECONDS / len(attempts)):
                expression = _derive(algebra, system, found)
            is_plain = not any(power.base == 0 for power in expression.atoms(sympy.Pow))
            if is_plain and sympy.count_ops(expression) <= _OPERATIONS and _holds(algebra, system, found, expression):
                return algebra.text(expression, model.states[0].axes[0].name if indexed else "")
        except (
            OutOfReach,
            _Late,
            SolveError,
            ArithmeticError,
            ValueError,
            TypeError,
            NotImplementedError,
            sympy.PolynomialError,
        ):
            continue
    return None


def _holds(algebra: Algebra, system: System, found: Generation, expression: Any) -> bool:
    random, parameter_sets = np.random.default_rng(0), [system.parameters]
    for _ in range(2):
        changes = {
            v.name: system.parameters.get(v.name).reshape(-1, 1)
            for v in system.model.equations.of_kind("param")
            if not v.hidden
        }
        parameter_sets.append(
            system.parameters.changed(
                {n: [(slice(None), v * random.uniform(0.97, 1.0, v.shape))] for n, v in changes.items()}
            )
        )
    values = [
        found.r0,
        *(next_generation.generation(System(parameters, system.t)).r0 for parameters in parameter_sets[1:]),
    ]
    return all(
        np.allclose(algebra.number(expression, s), value, rtol=1e-7, atol=1e-12)
        for s, value in zip(parameter_sets, values, strict=True)
    )


def _at_zero(expression: Any, zeros: list[Any]) -> Any:
    """The limit as these states go to 0 together."""
    direct = expression.xreplace(dict.fromkeys(zeros, sympy.S.Zero))
    if not direct.has(sympy.nan, sympy.zoo, sympy.oo):
        return direct
    small = sympy.Dummy(positive=True)
    return sympy.limit(sympy.cancel(expression.xreplace(dict.fromkeys(zeros, small))), small, 0)


def _derive(algebra: Algebra, system: System, found: Generation) -> Any:
    model, terms = system.model, system.model.equations.terms
    places = [(v, k) for v in model.states for k in range(1 if algebra.indexed else v.size)]
    states = [algebra.value(v.name, k) for v, k in places]
    rates = [algebra.total(terms, v.name, k) for v, k in places]
    sick = [j for j, (v, _) in enumerate(places) if v.infected]
    new = sympy.Matrix([algebra.total([t for t in terms if t.infects], places[j][0].name, places[j][1]) for j in sick])
    numbers = [found.state[model.layout[v.name]][slice(None) if algebra.indexed else k] for v, k in places]
    zeros = [state for state, number in zip(states, numbers, strict=True) if not np.any(number)]
    infected = [states[j] for j in sick]
    carriers = [z for z, body in algebra.sums.items() if body.has(*infected) and _at_zero(body, zeros) == 0]
    free = _disease_free(
        algebra, system, places, states, [_at_zero(rate, zeros + carriers) for rate in rates], zeros, numbers
    )

    def there(expression: Any) -> Any:
        return sympy.factor(_at_zero(expression, zeros + carriers).xreplace(free))

    f = new.jacobian(infected).applyfunc(there)
    v = (new - sympy.Matrix([rates[j] for j in sick])).jacobian(infected).applyfunc(there)
    if not algebra.indexed:
        return _radius(algebra, (f * v.inv(method="LU")).applyfunc(sympy.factor))
    if len(carriers) != 1 or not f.is_zero_matrix:
        raise OutOfReach
    sent = sympy.Matrix([algebra.sums[carriers[0]]]).jacobian(infected).applyfunc(there)
    body = sympy.factor((sent * v.LUsolve(new.jacobian(carriers).applyfunc(there)))[0])
    algebra.sums = {z: there(own) for z, own in algebra.sums.items()}
    outside, inside = body.as_independent(*algebra.varying, as_Add=False)
    algebra.sums[total := sympy.Symbol("sum#all", positive=True)] = inside
    return outside * total


def _disease_free(
    algebra: Algebra,
    system: System,
    places: list[Any],
    states: list[Any],
    rates: list[Any],
    zeros: list[Any],
    numbers: list[Any],
) -> dict[Any, Any]:
    unknown = [state for state in states if state not in zeros]
    equations = [sympy.together(rate).as_numer_denom()[0] for rate in rates if rate != 0]
    if system.totals.count and unknown:
        starts = [algebra.definition(v.name, k) for v, k in places]
        for _ in states:
            starts = [start.xreplace(dict(zip(states, starts, strict=True))) for start in starts]
        for row in np.ones((1, len(states))) if algebra.indexed else system.totals.weights:
            terms = zip(row.tolist(), states, starts, strict=True)
            equations.append(
                sum(
                    sympy.nsimplify(weight) * ((state if state in unknown else 0) - start)
                    for weight, state, start in terms
                )
            )
    for solution in sympy.solve(equations, unknown, dict=True, simplify=False, check=False) if unknown else [{}]:
        pairs = (
            (solution.get(state), number) for state, number in zip(states, numbers, strict=True) if state in unknown
        )
        if all(
            value is not None
            and not value.has(*unknown)
            and np.allclose(algebra.number(value, system.parameters), number, rtol=1e-7)
            for value, number in pairs
        ):
            return solution
    return {}


def _radius(algebra: Algebra, matrix: Any) -> Any:
    """With at most two eigenvalues other than 0, the traces of the matrix and of its square give them."""
    rows = [k for k in range(matrix.rows) if not matrix[k, :].is_zero_matrix]
    matrix = matrix.extract(rows, rows)
    if matrix.is_upper or matrix.is_lower:
        return sympy.Max(*matrix.diagonal()) if rows else sympy.S.Zero
    numeric = np.array([np.ravel(algebra.number(entry, algebra.parameters))[0] for entry in matrix], float).reshape(
        matrix.shape
    )
    sizes = np.abs(np.linalg.eigvals(numeric))
    count, trace = (sizes > 1e-7 * sizes.max()).sum(), matrix.trace()
    if count == 1:
        return min(trace, sympy.factor(trace), key=sympy.count_ops)
    if count > 2:
        raise OutOfReach
    if len(rows) == 2 and trace != 0:
        return (trace + sympy.sqrt((matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0])) / 2
    return (trace + sympy.sqrt(sympy.factor(2 * (matrix * matrix).trace() - trace**2))) / 2
