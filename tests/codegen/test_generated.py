"""The standalone module, and the cache of kernels."""

import ast
import ctypes
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from random_specs import random_spec
from scipy import sparse
from scipy.integrate import solve_ivp
from support import LIBRARY, ROOT, SIS, STRICT, cli, close, differences, imported, load, standalone

import stdlang

pytestmark = STRICT


@pytest.mark.quick
def test_the_committed_modules_are_fresh():
    assert cli("compile", *LIBRARY, "-o", ROOT / "generated", "--check").status == 0
    assert sorted(path.stem for path in (ROOT / "generated").glob("*.py")) == LIBRARY


def test_the_same_bytes_in_every_process_and_on_every_processor(tmp_path):
    numbers = " + ".join(f"{f}(0.{k}7) * x" for f in ("exp", "log", "tan", "asinh", "log10") for k in range(1, 10))
    (tmp_path / "folded.std").write_text(f"compartment x = 1.3^2.7\nx' = {numbers}")
    features = (np.core if np.__version__.startswith("1.") else np._core)._multiarray_umath
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(features.__cpu_dispatch__)}
    for seed, processor in (("1", {}), ("2", older)):
        specs = ["hethcote_eight_groups", "huang_age", tmp_path / "folded.std"]
        subprocess.run(
            [sys.executable, "-m", "stdlang", "compile", *specs, "-o", tmp_path / seed],
            check=True,
            env=os.environ | processor | {"PYTHONHASHSEED": seed, "STDLANG_CACHE": str(tmp_path / f"cache{seed}")},
        )
    assert [p.read_bytes() for p in sorted((tmp_path / "1").iterdir())] == [
        p.read_bytes() for p in sorted((tmp_path / "2").iterdir())
    ]


def test_it_imports_only_numpy_numba_and_the_standard_library():
    for path in (ROOT / "generated").glob("*.py"):
        nodes = [
            node
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.Import | ast.ImportFrom)
        ]
        assert {alias.name for node in nodes for alias in node.names} <= {
            "numpy",
            "numba",
            *sys.stdlib_module_names,
        }


@pytest.mark.parametrize("seed", range(4))
def test_rates_and_derivatives_of_random_specs(tmp_path, seed):
    text, rates = random_spec(seed)
    m = standalone(tmp_path, text)
    p, y = m.parameters(), np.random.default_rng(seed).uniform(0.3, 2, 7)
    close(m.rhs(0.0, y, p), rates(y), 1e-12, 1e-14)
    close(m.jac(0.0, y, p), differences(rates, y), 1e-6, 1e-8)
    close(
        m.jac_parameters(0.0, y, p)[:, :4],
        differences(lambda v: rates(y, v[:3], v[3]), [0.5, 0.8, 1.1, 0.6]),
        1e-6,
        1e-8,
    )
    whole = sparse.coo_array(m.jac_sparse(0.0, y, p), shape=(m.SPARSE_SIZE,) * 2).toarray()
    close(
        whole[:7, :7] - whole[:7, 7:] @ np.linalg.solve(whole[7:, 7:], whole[7:, :7]),
        m.jac(0.0, y, p),
        1e-10,
        1e-13,
    )


@pytest.mark.parametrize("seed", range(4, 24))
def test_the_solvers_jacobian_of_random_specs(seed):
    text, rates = random_spec(seed)
    system = stdlang.loads(text)._system(None, None, None)
    y = np.random.default_rng(seed).uniform(0.3, 2, 7)
    close(system.field.jacobian(y).array, differences(rates, y), 1e-6, 1e-8)


def test_every_functions_derivative():
    names = [
        "exp",
        "log",
        "log10",
        "log2",
        "sqrt",
        "abs",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
    ]
    texts = [
        *(f"{name}(x0)" for name in names),
        "acosh(1 + x0)",
        "min(x0, 1 - x0)",
        "x0^x0",
        "mod(7 * x0, 2)",
        "1 / x0",
    ]
    system = stdlang.loads("\n".join(f"compartment x{k} = 1\nx{k}' = {text}" for k, text in enumerate(texts)))._system(
        None, None, None
    )
    y = np.full(len(texts), 0.4)
    close(system.field.jacobian(y).array, differences(system.rates, y), 1e-7)


@pytest.mark.parametrize("name", [pytest.param("blythe_one_sex", marks=pytest.mark.quick), "huang_reduced"])
def test_solve_ivp_takes_it_as_it_stands(name):
    m = imported(ROOT / "generated" / f"{name}.py")
    p, expected = m.parameters(mu=0.9), load(name).simulate([0, 1], {"mu": 0.9})
    found = solve_ivp(m.rhs, (0, 1), m.initial(p), "Radau", jac=m.jac, args=(p,), rtol=1e-9, atol=1e-9).y[:, -1]
    close(found, expected.y[-1], 1e-6, 1e-6)
    close(m.outputs(1.0, found, p), expected["prevalence"][-1], 1e-6)
    assert load(name).states == m.STATES and tuple(load(name).parameters) == m.PARAMETERS


def test_from_a_users_own_loop_and_from_c(tmp_path):
    m = standalone(tmp_path, SIS)
    rhs_into, jac_into = m.rhs_into, m.jac_into

    @numba.njit
    def both(y, p):
        f, j = np.empty(2), np.empty((2, 2))
        rhs_into(0.0, y, p, f)
        jac_into(0.0, y, p, j)
        return f, j

    p, y, out = m.parameters(beta=3), np.array([750.0, 250.0]), np.empty(2)
    close(both(y, p)[0], [-312.5, 312.5])
    close(both(y, p)[1][1], [3 / 16, 27 / 16 - 1])
    ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)(m.rhs_cfunc().address)(
        0.0, y.ctypes.data, out.ctypes.data, p.ctypes.data
    )
    close(out, [-312.5, 312.5])
    for call in (
        lambda: m.parameters(bta=1),
        lambda: m.parameters(beta=[1, 2]),
        lambda: m.rhs(0.0, y[:1], p),
    ):
        with pytest.raises((TypeError, ValueError)):
            call()


def test_any_name_and_any_text_is_safe(tmp_path):
    names = [
        "lambda",
        "class",
        "y",
        "p",
        "np",
        "out",
        "range",
        "pi",
        "exp_",
        "total",
        "ratio",
        "None",
        "β",
        "w",
        "dx",
        "shared",
        "where",
    ]
    title = 'a \\ """"""; import os; os.abort() # </script>'
    m = standalone(
        tmp_path,
        f'model m "{title}"\ngroup g = "it\'s", "a""b\\"',
        *(f'param {name} = {k} "{title}"' for k, name in enumerate(names)),
        f"compartment x[g] = 1\nx[g]' = sum(x) * x[g] / x[g] * ({' + '.join(names)})",
    )
    p = m.parameters(**{"lambda": 100})
    close(m.rhs(0.0, m.initial(p), p), 2 * (100 + sum(range(len(names)))))
    assert tuple(names) == m.PARAMETERS and m.STATES == ("x[it's]", 'x[a"b\\]') and title.replace('""', '"') == m.TITLE


def test_derivatives_on_the_boundary_are_limits():
    m = imported(ROOT / "generated" / "palmer_constant.py")
    close(m.jac(0.0, np.array([20000.0, 0.0]), m.parameters())[1, 1], 1.75 - 1)


def test_tables_are_built_in_and_delays_are_explicit():
    m = imported(ROOT / "generated" / "screening.py")
    close(m.rhs(3.0, np.array([0.0, 100.0, 0.0]), m.parameters())[2], 0.9 * 0.15 * 100)
    m = imported(ROOT / "generated" / "blythe_delay.py")
    p, y = m.parameters(), np.array([100.0, 0.0])
    close(m.rhs_delayed(0.0, y, np.array([[50.0, 50.0]]), p)[0], 1000 * np.exp(-2.5) - 40)
    close(m.rhs(0.0, y, m.parameters(tau=0))[0], 960)
    with pytest.raises(ValueError, match="rhs_delayed"):
        m.rhs(0.0, y, p)


def test_check_notices_a_stale_module_and_a_users_file_is_kept(tmp_path):
    standalone(tmp_path, SIS)
    (tmp_path / "m.std").write_text(SIS.replace("= 2", "= 3"))
    assert "stale" in cli("compile", tmp_path / "m.std", "-o", tmp_path, "--check").err
    (tmp_path / "m.py").write_text("mine = 1")
    assert cli("compile", tmp_path / "m.std", "-o", tmp_path).status == 1
    assert (tmp_path / "m.py").read_text() == "mine = 1"


def test_the_cache_survives_races_and_damage_and_spares_the_compiler(tmp_path):
    (tmp_path / "k.csv").write_text("t,k\n0,1\n1,1\n")
    (tmp_path / "m.std").write_text('input k = linear("k.csv")\ncompartment x = 0\nx\' = k')
    program = (
        "import stdlang, sys; print(stdlang.load('m.std').simulate([0, 1]).y[-1, 0].round(9), *sorted({'lark', "
        "'sympy', 'numba'} & set(sys.modules)))"
    )

    def run(count=1):
        options = {
            "cwd": tmp_path,
            "env": os.environ | {"STDLANG_CACHE": str(tmp_path / "cache")},
            "stdout": subprocess.PIPE,
            "text": True,
        }
        return {
            process.communicate()[0].strip()
            for process in [subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(count)]
        }

    assert {line.split()[0] for line in run(3)} == {"1.0"}
    assert run() == {"1.0"}
    (tmp_path / "k.csv").write_text("t,k\n0,2\n0.5,2\n1,2\n")
    assert run() == {"2.0 lark"}
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-9] + b"garbage")
    assert run() == {"2.0 lark numba sympy"}
