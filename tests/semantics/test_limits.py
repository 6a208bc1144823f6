"""Input that is too large is refused quickly, and no input gives anything but a SpecError."""

import contextlib
import random
import re
import subprocess
import sys

import pytest
from support import LIBRARY, ROOT, STRICT, close, spec, unwarned

import stdlang

pytestmark = STRICT
X = "compartment x = 1\n"
DOUBLING = "function f0(v) = v + x\n" + "".join(f"function f{k + 1}(v) = f{k}(v) * f{k}(v + 1)\n" for k in range(60))
TOO_LARGE = {
    "E113": X + "function f(v) = g(v)\nfunction g(v) = f(v)\nx' = f(x)",
    "E402": X + DOUBLING + "x' = f30(x)",
    "E402 often": X + DOUBLING + "".join(f"let a{k} = f10(x + {k})\n" for k in range(5000)),
    "E401 calls": X
    + "function f0(v) = v\n"
    + "".join(f"function f{k + 1}(v) = f{k}(v)\n" for k in range(2000))
    + "x' = f2000(x)",
    "E109": X + "x' = 9^9^9^9",
    "E403 group": "group g = 1..10^12",
    "E403 states": "group g = 1..10^6\ncompartment x[g, g] = 1",
    "E403 sum": "group g = 1..10^6\nindex i, j in g\ncompartment x[i] = 1\nx[i]' = sum(exp(x[i] * x[j]) for j)",
    "E401": X + "x' = " + "-(" * 100_000 + "x" + ")" * 100_000,
    "E402 long": X + "x' = x" + " + x" * 100_000,
    "limit of 5 MB": "#" * 6_000_000,
}


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory and processor time")
@pytest.mark.parametrize("case", TOO_LARGE)
def test_refused_under_a_cap(tmp_path, case):
    (tmp_path / "m.std").write_text(TOO_LARGE[case])
    capped = (
        "import resource as r; r.setrlimit(r.RLIMIT_DATA, (2**31,) * 2); r.setrlimit(r.RLIMIT_CPU, (60, 60)); "
        "import stdlang.__main__"
    )
    done = subprocess.run([sys.executable, "-c", capped, "check", tmp_path / "m.std"], capture_output=True, text=True)
    assert done.returncode == 1 and re.match(r"E\d+|.*", case)[0] in done.stderr and "Traceback" not in done.stderr
    assert len(done.stderr) < 50_000


def test_a_result_that_would_not_fit():
    model = spec("group g = 1..10^6\nparam r = 1\ncompartment x[g] = 1\nx[g]' = r")
    for call in (
        lambda: model.simulate(range(10_000)),
        lambda: model.sweep({"r": range(10_000)}, [0, 1]),
        lambda: stdlang.grid(dict.fromkeys("abc", range(1000))),
    ):
        with pytest.raises(stdlang.SpecError, match="limit|from 1 to"):
            call()


def test_long_chains_sums_and_nests_below_the_limits():
    n = 150
    lines = [
        f"compartment x{k} = 1\nx{k}' = -x{k} * a{k} / N\nlet a{k} = {f'a{k - 1}' if k else 'N'}" for k in range(n)
    ]
    model = spec(
        *lines,
        "let N = " + " + ".join(f"x{k}" for k in range(n)),
        "compartment z = 0\nz' = " + "abs(1 * " * 45 + "x0" + ")" * 45,
    )
    for method in ("explicit", "stiff"):
        close(model.simulate([0, 1], method=method).y[-1], [*[0.36787944117] * n, 0.63212055883])


TOKENS = re.compile(r'"[^"\n]*"|\d+(?:\.\d+)?(?:e-?\d+)?|\w+|\n|->|[=<>!]=|\.\.|\S')
EXTRA = [
    "t",
    "0",
    "-1",
    "1e999",
    "sum",
    "integral",
    "delay",
    "erlang",
    "table",
    "size",
    "for",
    "if",
    "else",
    "[",
    "]",
    "(",
    ")",
    "'",
    "==",
    "at",
    "when",
    "birth",
    "count",
    '""',
    "\n",
]


@pytest.mark.parametrize("name", LIBRARY)
def test_fuzz(name):
    chance = random.Random(name)
    tokens = TOKENS.findall(re.sub("#.*", "", (ROOT / "specs" / f"{name}.std").read_text("utf-8")))
    refused = 0
    for _ in range(60):
        mutant = list(tokens)
        for _ in range(chance.choice([1, 1, 2, 5])):
            k = chance.randrange(len(mutant))
            mutant[k : k + chance.choice([0, 1, 1, 1])] = chance.choices(
                chance.choice([tokens, EXTRA]), k=chance.choice([0, 1, 1, 1])
            )
        refused += 1
        with unwarned(), contextlib.suppress(stdlang.SpecError):
            stdlang.loads(" ".join(mutant), folder=ROOT / "specs")
            refused -= 1
    assert 10 < refused < 60
