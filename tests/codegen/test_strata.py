"""Kernels of stratified models, in every form, against numpy's reading of the checked equations."""

import ctypes

import numpy as np
import pytest
from support import STRICT, close, differences, standalone

import stdlang
from stdlang.ir.equations import flat_positions
from stdlang.native import kernels
from stdlang.native.records import NODES, WIDTHS

pytestmark = STRICT
SIZES = [(2, 3, 4), (2, 2, 2), (3, 1, 7), (2, 5, 3), (4, 2, 9), (2, 40, 2), (2, 2, 35), (5, 4, 6)]


def stratified(sizes, seed, axes=None):
    """Some of the ways in which a rate can reach across groups, with the axes in any order."""
    random = np.random.default_rng(seed)
    axes = axes or list(random.permutation(["s", "i", "a"]))
    last = sizes[2]

    def at(**places):
        return "[" + ", ".join(str(places.get(axis, axis)) for axis in axes) + "]"

    def values(n):
        return random.uniform(0.5, 2, n).round(3).tolist()

    X, Y = "X" + at(), "Y" + at()
    lines = [
        f"flow {X} -> X{at(a='a + 1')} : {X} / 5",
        f"flow X{at(a=last)} -> : X{at(a=last)} / 5",
        f"flow {Y} -> Y{at(a='a + 1')} : k[a] * {Y} * exp(-{X})",
        f"flow {Y} -> Y{at(a='a - 1')} : c[i] * {Y}^1.5",
        f"flow Y{at(a=1)} -> X{at(a=last)} : b[s] * Y{at(a=1)}",
        f"flow X{at(s=1)} -> Y{at(s=2)} : sqrt(X{at(s=1)}) * log(1 + Y{at(s=2)})",
        f"flow Y{at(s=2, a=2)} -> : 0.3 * Y{at(s=2, a=2)}",
        f"recruit X{at(a=1)} : c[i] * u",
        f"flow {Y} -> {X} : max({X}, k[a]) * {Y} / (1 + a) * tanh({X})",
        f"flow {X} -> {Y} : {X} * sum(M[a, h] * Y{at(a='h')} for h)",
        f"flow {X} -> {Y} : {X} * sum(M[h, a] * Y{at(a='h', i='j')} / X{at(a='h', i='j')} for h, j)",
    ]
    return "\n".join(
        [
            *(f"group {name} = 1..{n}" for name, n in zip(("sex", "risk", "band"), sizes, strict=True)),
            "index s in sex\nindex i, j in risk\nindex a, h in band",
            f"param b[s] = {values(sizes[0])}\nparam c[i] = {values(sizes[1])}\nparam k[a] = {values(last)}",
            f"param M[a, h] = {values((last, last))}",
            "input u = linear([0, 1, 3], [1, 2, 0.5])",
            f"compartment {X} = 1\ncompartment {Y} = 1",
            f"let met[s] = sum(c[i] * k[a] * {Y} for i, a) / sum({X} + {Y} for i, a)",
            f"flow {X} -> {Y} : b[s] * M[a, 1] * (1 + t) * u * (met[2] if s == 1 else met[1]) * {X}",
            *(line for line in lines if random.random() < 0.7),
        ]
    )


def interpreted(system, t, y):
    model = system.model
    equations, found = model.equations, np.zeros(model.n)
    values = {name: y[place].reshape(*equations.variables[name].shape, 1) for name, place in model.layout.items()}
    values["t"] = np.array([t])
    model.interpreter.fill(values, equations.needed([name for name in equations.variables if name != "t"], values))
    for term in equations.terms:
        places = flat_positions(term.subs, equations.variables[term.name].shape, term.loops)
        np.add.at(found, model.layout[term.name].start + places, model.interpreter.passes(values, term)[:, 0])
    return found


def in_lanes(system, form, t, y):
    """Without tables, whose layout for lanes belongs to the runtime."""
    model, p = system.model, system.parameters.constants("rates")[0]
    p = p if form == "nodes" else np.repeat(p, len(t))
    w, out = np.full((model.kernel("rates").work + 1, len(t)), np.nan), np.full_like(y, np.nan)
    kernel = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(model.address("rates", form))
    kernel(*(array.ctypes.data for array in (t, y, p, w, out)))
    return out


CASES = [(sizes, None) for sizes in 2 * SIZES] + [((2, 12, 3), "sai"), ((2, 24, 2), "asi"), ((2, 3, 12), "sia")]


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_the_rates_in_every_form(seed):
    sizes, axes = CASES[seed]
    text, random = stratified(sizes, seed, axes), np.random.default_rng(seed)
    form = "nodes" if seed % 2 else list(WIDTHS)[seed // 2 % len(WIDTHS)]
    if form != "nodes":
        text = text.replace("input u = linear([0, 1, 3], [1, 2, 0.5])", "let u = 2 + t")
    system = stdlang.loads(text)._system(None, None, 0.0)
    t = np.r_[0.0, random.uniform(0, 4, WIDTHS.get(form, NODES) - 1)]
    y = random.uniform(0.3, 2, (system.model.n, len(t)))
    expected = np.column_stack([interpreted(system, t[k], y[:, k]) for k in range(len(t))])
    close(system.rates(y[:, 0].copy()), expected[:, 0], 1e-11, 1e-11)
    close(in_lanes(system, form, t, y), expected, 1e-11, 1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian(seed):
    system = stdlang.loads(stratified(SIZES[seed], seed))._system(None, None, 0.0)
    y = np.random.default_rng(seed).uniform(0.3, 2, system.model.n)
    close(system.field.jacobian(y).array, differences(lambda y: interpreted(system, 0.0, y), y), 1e-5, 1e-6)


def test_the_standalone_module(tmp_path):
    text = stratified(SIZES[0], 0)
    system, module = stdlang.loads(text)._system(None, None, 0.0), standalone(tmp_path, text)
    y = np.random.default_rng(0).uniform(0.3, 2, system.model.n)
    close(module.rhs(1.5, y, module.parameters()), interpreted(system, 1.5, y), 1e-11, 1e-11)


def test_a_helper_that_branches_takes_each_element_of_a_vector():
    model = stdlang.loads(
        "group g = 1..9\ncompartment n[g] = g\nn[g]' = 0\ncompartment x[g] = 0\nx[g]' = factorial(n[g])"
    )
    close(model.simulate([0, 1])["x"][-1], np.cumprod(np.arange(1, 10)))


@pytest.mark.quick
def test_source_outside_the_subset_is_refused():
    with pytest.raises(NotImplementedError, match="cannot contain"):
        kernels.compiled("def kernel(t, y, p, w, out):\n    if t > 0.0:\n        out[0] = t", "single")
