"""Every row of the table of operations: its parts must agree with each other and with mpmath."""

import pickle

import mpmath
import numpy as np
import pytest
from sbml_support import by_roadrunner
from support import STRICT, cli, close, spec, standalone

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Equations, Variable
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.nodes import Index, Ref, Same, Sub
from stdlang.symbolic.translate import partials

pytestmark = STRICT
X, Y = Ref("x"), Ref("y")
OF_TWO = [op.ADD, op.MUL, op.DIVIDE, op.POW, op.RATIO, op.TIMES_OR_ZERO, op.MIN, op.MAX, *op.COMPARISONS, op.AND, op.OR]
OF_ONE = [*op.FUNCTIONS.values(), op.POSITIVE, op.FINITE_OR_ZERO, op.NOT]
CASES = [*(o(X) for o in OF_ONE), *(o(X, Y) for o in OF_TWO), op.IF(op.GT(X, Y), op.EXP(X), op.MUL(X, Y))]


def point(name):
    return 1.3 if name == "acosh" else 0.6


def value(formula, x, y=1.7):
    interpreter = Interpreter(Equations({name: Variable(name, "param") for name in "xy"}, {}, {}, ()))
    return interpreter.passes({"x": np.array([x]), "y": np.array([y])}, Assign("", (), (), formula)).item()


@pytest.mark.quick
def test_no_row_is_left_untested():
    assert {case.op for case in CASES} | set(op.LOOKUPS) == set(op.OPERATIONS.values())


@pytest.mark.quick
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.op.name)
def test_the_parts_of_a_row_agree(case):
    x, h, found = point(case.op.name), 1e-6, partials(case, lambda leaf: True)
    close(value(found.get(X, 0.0), x), (value(case, x + h) - value(case, x - h)) / (2 * h), 1e-7, 1e-9)
    close(value(found.get(Y, 0.0), x), (value(case, x, 1.7 + h) - value(case, x, 1.7 - h)) / (2 * h), 1e-7, 1e-9)
    if case.op.exact:
        close(float(case.op.exact(mpmath.mp, *map(mpmath.mpf, (x, 1.7)[: len(case.args)]))), value(case, x), 1e-14)
    if callable(case.op.mathml):
        close(value(case.op.mathml(*case.args), x), value(case, x), 1e-14)
    assert pickle.loads(pickle.dumps(case)) == case


def test_every_function_in_kernels_lanes_modules_and_sbml(tmp_path):
    names = {name: 3 if name == "factorial" else point(name) for name in op.FUNCTIONS}  # SBML has it for whole numbers
    text = "param k = 1\ncompartment c = 0\nc' = 0\n" + "\n".join(
        f"compartment x_{name} = 0\nx_{name}' = k * {name}({names[name]} + c)" for name in names
    )
    expected = [0, *(float(op.FUNCTIONS[name].exact(mpmath.mp, mpmath.mpf(names[name]))) for name in names)]
    model, module = spec(text), standalone(tmp_path, text)
    close(model.simulate([0, 1]).y[-1], expected, 1e-12)
    close(model.sweep({"k": [1, 2]}, [0, 1]).y[0, -1], expected, 1e-12)
    close(module.rhs(0.0, np.zeros(len(expected)), module.parameters()), expected, 1e-12)
    close(by_roadrunner(model.export("sbml"), [0, 1], list(model.states))[-1], expected, 1e-8)


@pytest.mark.quick
def test_a_row_without_a_derivative_is_an_error():
    with pytest.raises(TypeError, match="derivative"):
        op.Operation("cbrt", np.cbrt, code=op.Code(call="cbrt"), mathml="FUNCTION_ROOT")


@pytest.mark.quick
def test_substitution_shifts_subscripts_and_folds_what_it_can():
    i, j = Index("g", 3, 0), Index("g", 3, 1)
    formula = op.MUL(Same(Sub(i), Sub(j)), Ref("x", (Sub(i, 1),)))
    assert formulas.substitute(formula, {i: Sub(None, 1), j: Sub(None, 1)}) == Ref("x", (Sub(None, 2),))
    assert formulas.free_indices(formulas.substitute(formula, {i: Sub(None, 0)})) == [j]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("stage", "shown"),
    [
        ("syntax", "chain *"),
        ("checked", "state I [2]"),
        ("loops", "summed for"),
        ("source", "def kernel("),
        ("llvm", "fmul"),
        ("assembly", "stdlang_entry"),
    ],
)
def test_each_stage_can_be_printed(stage, shown):
    assert shown in cli("inspect", "keeling_rohani", "--stage", stage).out
