"""Every row of the table of operations: its parts must agree with each other and with mpmath."""

import os
import pickle
import re
import subprocess
import sys

import mpmath
import numba
import numpy as np
import pytest
from sbml_support import by_roadrunner
from support import ROOT, STRICT, cli, close, spec, standalone

import stdlang
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Equations, Variable
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.nodes import Index, Ref, Same, Sub
from stdlang.ir.tape import LEAF, Element
from stdlang.solvers import intervals
from stdlang.symbolic import tape
from stdlang.symbolic.translate import partials

pytestmark = STRICT
X, Y = Ref("x"), Ref("y")
OF_TWO = [op.ADD, op.MUL, op.DIVIDE, op.POW, op.RATIO, op.TIMES_OR_ZERO, op.MIN, op.MAX, *op.COMPARISONS, op.AND, op.OR]
OF_ONE = [*op.FUNCTIONS.values(), op.POSITIVE, op.FINITE_OR_ZERO, op.NOT]
CASES = [*(o(X) for o in OF_ONE), *(o(X, Y) for o in OF_TWO), op.IF(op.GT(X, Y), op.EXP(X), op.MUL(X, Y))]


@numba.njit
def enclosure(instruction, a, b, n):
    return intervals.evaluate(instruction, a, b, n)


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
    check_everywhere(op.FUNCTIONS, tmp_path)


def check_everywhere(functions, tmp_path):
    names = {name: 3 if name == "factorial" else point(name) for name in functions}  # SBML has it for whole numbers
    text = "param k = 1\ncompartment c = 0\nc' = 0\n" + "\n".join(
        f"compartment x_{name} = 0\nx_{name}' = k * {name}({names[name]} + c)" for name in names
    )
    expected = [0, *(float(op.FUNCTIONS[name].exact(mpmath.mp, mpmath.mpf(names[name]))) for name in names)]
    model, module = spec(text), standalone(tmp_path, text)
    close(model.simulate([0, 1]).y[-1], expected, 1e-12)
    close(model.sweep({"k": [1, 2]}, [0, 1]).y[0, -1], expected, 1e-12)
    close(module.rhs(0.0, np.zeros(len(expected)), module.parameters()), expected, 1e-12)
    absent = [name for name in names if op.FUNCTIONS[name].mathml is None]
    for name in absent:
        with pytest.raises(stdlang.SpecError, match=f"SBML cannot express the function {name}"):
            spec(f"compartment x = 0.5\nx' = {name}(x)").export("sbml")
    kept = [name not in absent for name in ("c", *names)]
    model = spec(
        *(line for line in text.split("\n") if not any(f"x_{name}{end}" in line for name in absent for end in " '"))
    )
    close(by_roadrunner(model.export("sbml"), [0, 1], list(model.states))[-1], np.array(expected)[kept], 1e-8)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.op.name)
def test_the_enclosure_of_a_row_contains_its_values(case):
    writer = tape._Writer(
        spec("compartment x = 1\ncompartment y = 1\nx' = 0\ny' = 0")._model.checked, [Element("x"), Element("y")]
    )
    try:
        result = writer.write(writer.terms(case))
    except tape.NoBounds:
        assert case.op.bounds is None
        return
    random = np.random.default_rng(0)
    for trial in range(200):
        box = np.sort(random.normal(0, 2, (2, 1)) + random.choice([0, 0.01, 2]) * random.normal(size=(2, 2)))
        box = box if trial % 4 else np.round(box)  # conditions and steps change at whole numbers
        nodes = {node: (key, key) for key, node in writer.leaves.items()} | dict(enumerate(map(tuple, box.tolist())))
        for k, (instruction, a, b, _) in enumerate(writer.code):
            if instruction != LEAF:
                nodes[k] = enclosure(instruction, nodes[a], nodes.get(b, nodes[a]), b)
        for x, y in [*box.T, *random.uniform(*box.T, (4, 2))]:
            exact = value(case, x, y)
            if case.op is op.POW and x < 0 or not np.isfinite(exact):
                continue
            slack = 1e-14 * abs(exact)  # numpy's own rounding
            assert nodes[result][0] - slack <= exact <= nodes[result][1] + slack, (box, x, y)


@pytest.mark.parametrize("name", [name for name, row in op.FUNCTIONS.items() if not row.breaks])
def test_every_smooth_function_can_stand_in_a_formula_for_r0(name):
    model = spec(f"""
        param b = {point(name)}
        param g = 0.25
        infected I = 0.01
        infect -> I : {name}(b)^2 * I * (1 - I)
        flow I -> : g * I""")
    formula = model.reproduction().formula
    assert formula is not None
    written = spec(f"param b = {point(name)}\nparam g = 0.25\nparam r = {formula}\ncompartment x = 0\nx' = r")
    close(written.parameters["r"], value(op.FUNCTIONS[name](X), point(name)) ** 2 / 0.25, 1e-12)


@pytest.mark.parametrize(("name", "code"), [("erf", None), ("erfc", op.Code(body=("return 1.0 - math.erf(x)",)))])
def test_one_row_suffices_for_a_function_that_numpy_and_sbml_lack(name, code, tmp_path):
    script = f"""
import math, pathlib, numpy as np
from stdlang.ir import operations as op
from stdlang.ir.operations import Code
slope = {2 if name == "erf" else -2} / math.sqrt(math.pi)
row = op._function("{name}", np.vectorize(math.{name}), lambda x: op.MUL(slope, op.EXP(op.MUL(-1.0, x, x))), None, code={code})
op.FUNCTIONS["{name}"] = row
import test_operations as tests
tests.test_the_parts_of_a_row_agree(row(tests.X))
tests.test_every_smooth_function_can_stand_in_a_formula_for_r0("{name}")
tests.check_everywhere(["{name}"], pathlib.Path.cwd())
"""
    path = os.pathsep.join(str(ROOT / folder) for folder in (".", "tests", "tests/ir"))
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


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


@pytest.mark.quick
def test_a_sum_can_be_followed_through_the_stages(tmp_path):
    (path := tmp_path / "m.std").write_text(
        "group g = a, b\nparam n = 2\ncompartment x[g] = n\nx[g]' = -x[g] * sum(x)", encoding="utf-8"
    )
    checked, loops, source = (cli("inspect", path, "--stage", stage).out for stage in ("checked", "loops", "source"))
    assert "each += adds" in checked and "\ninitial: x[" in checked
    name = re.search(r"(sum#\d+) = sum\(x\[", loops)[1]
    own = re.search(rf"# {name} is called (\w+)\.", source)[1]
    assert f"    {own} = total" in source and "# accumulate(" in source
