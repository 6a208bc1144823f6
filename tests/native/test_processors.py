"""Results do not depend on the processor, and CI can imitate one without vector extensions."""

import itertools
import json
import os
import platform
import subprocess
import sys

import numpy as np
import plain_processor
import pytest
from support import ROOT, close, spec

from stdlang.analysis.dynamics.matrices import Bordered

x86_only = pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="AVX belongs to x86")
SUM = """
define void @stdlang_entry(ptr %p) {
  %a = load <8 x double>, ptr %p
  %b = fadd <8 x double> %a, %a
  store <8 x double> %b, ptr %p
  ret void
}
"""


def python(program, settings):
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CPU")}
    return subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, env=others | settings, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@x86_only
@pytest.mark.parametrize(
    ("settings", "has_avx"),
    [
        (plain_processor.settings(), False),
        ({"NUMBA_CPU_NAME": "nehalem"}, False),
        ({"NUMBA_CPU_FEATURES": "-avx"}, False),
        ({"NUMBA_CPU_NAME": "haswell"}, True),
        ({"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+avx"}, True),
    ],
)
def test_numbas_variables_choose_the_instructions(settings, has_avx):
    program = (
        "from stdlang.native import loader; "
        f"print(loader._machine().emit_assembly(loader.llvm.parse_assembly({SUM!r})))"
    )
    assembly = python(program, settings)
    assert "addpd" in assembly and ("vaddpd" in assembly) == has_avx


@x86_only
def test_each_processor_has_its_own_entries_in_the_cache(tmp_path):
    program = f"from stdlang.native import loader; loader.address('sum', lambda: {SUM!r})"
    for name in ("haswell", "generic", "haswell"):
        python(program, {"STDLANG_CACHE": str(tmp_path), "NUMBA_CPU_NAME": name})
    assert len(os.listdir(tmp_path)) == 2


def test_numpy_accepts_the_settings_and_drops_its_extensions():
    program = (
        "import warnings, json; warnings.simplefilter('error', ImportWarning); import numpy; "
        "print(json.dumps(numpy.show_config('dicts')['SIMD Extensions'].get('found', [])))"
    )
    assert json.loads(python(program, plain_processor.settings())) == []


@pytest.mark.parametrize("pivot", [0.0, 1e-300, 1e-17, 1e-16, 1e-13, 1e-8])
@pytest.mark.parametrize("shift", [0.0, 1e-20j])
def test_a_sparse_solve_is_right_in_any_order(pivot, shift):
    """The leading block is singular but for `pivot`, though the whole is well conditioned."""
    jacobian = np.array([[pivot, 0.7, 0.3, 0.9], [0.3, 0.7, 1.1, 0.1], [0.9, 2.1, 0.2, 1.3], [1.7, 0.1, 0.6, 0.4]])
    rows, columns = np.indices((4, 4)).reshape(2, -1)
    b, whole = np.array([[1.0, 0.0], [0.3, 1e-30], [-2.0, 0.0], [0.7, 0.0]]), shift * np.eye(4) - jacobian
    for places in itertools.permutations(range(4)):
        matrix = Bordered(rows, columns, jacobian.ravel(), 4, np.array(places))
        close(matrix.resolvent(shift, np.ones(4, bool), np.ones(4))(b), np.linalg.solve(whole, b), 1e-8)
        close(
            matrix.resolvent(shift, np.ones(4, bool), np.ones(4))(b[:, 0], True),
            np.linalg.solve(whole.T, b[:, 0]),
            1e-8,
        )


def test_a_singular_sparse_matrix_is_refused():
    matrix = Bordered(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.ones(4), 2, np.arange(2))
    with pytest.raises(np.linalg.LinAlgError):
        matrix.resolvent(0.0, np.ones(2, bool), np.ones(2))(np.array([1.0, 2.0]))


@pytest.mark.quick
@pytest.mark.parametrize("groups", [250, 251, 252, 253])
def test_equilibria_do_not_depend_on_how_the_ordering_breaks_ties(groups, monkeypatch):
    """scipy breaks them by numpy's sort, which differs between processors. Here the order is any at all."""
    from scipy.sparse import csgraph

    shuffled = np.random.default_rng(groups).permutation
    monkeypatch.setattr(csgraph, "reverse_cuthill_mckee", lambda graph, **options: shuffled(graph.shape[0]))
    found = spec(f"""
        group g = 1..{groups}
        param b = 0.8
        compartment S[g] = 999
        infected I[g] = 1
        let x = sum(I) / sum(S + I)
        infect S[g] -> I[g] : b * (1 + 4 * x) * x * S[g]
        flow I[g] -> S[g] : I[g]
    """).equilibria()
    close([e["x"] for e in found], [0, *np.sort(np.roots([4, -3, 0.25]))])
    assert [e.stable for e in found] == [True, False, True]
