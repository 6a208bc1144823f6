"""Run pytest as on a processor without vector extensions: `python tests/plain_processor.py -m quick`.

numpy, OpenBLAS and LLVM each choose their code by the processor, and the choices round and sort differently.
"""

import os
import platform
import subprocess
import sys

import numpy as np

OLDEST_OPENBLAS = {"x86_64": "Nehalem", "amd64": "Nehalem", "aarch64": "ARMV8", "arm64": "ARMV8"}


def settings():
    """numpy names its extensions differently in each version, so it is asked which it has."""
    extensions = np.show_config("dicts")["SIMD Extensions"]
    found = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(extensions.get("found", [])),
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
    }
    if disabled := os.environ.get("NPY_DISABLE_CPU_FEATURES"):  # numpy no longer lists these as found
        found["NPY_DISABLE_CPU_FEATURES"] += f" {disabled}"
    if core := OLDEST_OPENBLAS.get(platform.machine().lower()):
        found["OPENBLAS_CORETYPE"] = core
    return found


if __name__ == "__main__":
    sys.exit(subprocess.call([sys.executable, "-m", "pytest", *sys.argv[1:]], env=os.environ | settings()))
