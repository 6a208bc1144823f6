"""`stdlang run` as a process, against the time to import numba and scipy.integrate."""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import method
from growth import SPECS


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        spec, edits = Path(folder) / "model.std", itertools.count(2)
        text = (SPECS / "blythe_one_sex.std").read_text("utf-8")
        spec.write_text(text, "utf-8")

        def python(*arguments: str) -> None:
            subprocess.run(
                [sys.executable, *arguments],
                env=os.environ | {"STDLANG_CACHE": folder},
                capture_output=True,
                check=True,
            )

        def run() -> None:
            python("-m", "stdlang", "run", str(spec), "--until", "500")

        def edit_and_run() -> None:
            spec.write_text(text.replace("mu * S", f"mu * S * (1 + 1e-{next(edits)} * I / N)"), "utf-8")
            run()

        start = time.perf_counter()
        run()
        first = time.perf_counter() - start
        imports, edited, warm = method.best_times(
            [lambda: python("-c", "import numba, scipy.integrate"), edit_and_run, run], 0
        )
    print(f"  importing numba and scipy.integrate takes {method.duration(imports)}")
    for what, seconds in (("warm", warm), ("after an edit to a rate", edited), ("the first run ever", first)):
        method.print_ratio(f"{what} ({method.duration(seconds)}), over those imports", seconds / imports)
