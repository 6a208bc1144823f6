"""Commands as whole processes: warm, after an edit to a rate, and for the first time on a machine."""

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

DATA = "t,infections\n1,30000\n2,29000\n3,28000\n4,27500\n5,26000\n"


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        spec, data, edits = Path(folder) / "model.std", Path(folder) / "data.csv", itertools.count(2)
        data.write_text(DATA, "utf-8")

        def command(*arguments: str) -> None:
            environment = os.environ | {"STDLANG_CACHE": folder}
            subprocess.run(
                [sys.executable, "-m", "stdlang", *arguments], env=environment, capture_output=True, check=True
            )

        def run() -> None:
            command("run", str(spec), "--until", "20")

        def fit() -> None:
            command("fit", str(spec), str(data), "--free", "clearance")

        for name, rate in (("blythe_one_sex", "mu * S"), ("programme", ": cure")):
            text = (SPECS / f"{name}.std").read_text("utf-8")

            def edit_and_run(text: str = text, rate: str = rate) -> None:
                spec.write_text(text.replace(rate, f"{rate} * (1 + 1e-{next(edits)} * t)"), "utf-8")
                run()

            assert rate in text
            spec.write_text(text, "utf-8")
            start = time.perf_counter()
            run()
            first = time.perf_counter() - start
            edited, warm = method.best_times([edit_and_run, run], 0)
            print(f"  {name}: a warm run takes {method.duration(warm)}, and the first took {method.duration(first)}")
            method.print_ratio(f"a run after an edit ({method.duration(edited)}), over a warm one", edited / warm)
        fit()
        fitted, warm = method.best_times([fit, run], 0)
        method.print_ratio(f"a warm fit of one value ({method.duration(fitted)}), over a warm run", fitted / warm)
