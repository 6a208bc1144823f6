from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import stdlang
from stdlang.base import files, limits
from stdlang.base.errors import SpecError
from stdlang.cli import options, output

_OURS = b'"""Kernels that stdlang compiled'


def command(
    specs: options.Specs,
    folder: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where the modules go.")] = Path(
        "generated"
    ),
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if a module is missing or stale.")
    ] = False,
    resolution: options.Resolution = None,
) -> None:
    """Write each spec as a Python module of numba kernels, which needs only numpy and numba."""
    from stdlang.runtime.parameter_set import ParameterSet

    failed, sources = False, dict[Path, str]()
    for spec in specs:
        path = folder / f"{Path(spec).stem}.py"
        try:
            if sources.setdefault(path, spec) != spec:
                raise SpecError(f"{sources[path]} and {spec} would both be written to {path}. Rename one.")
            model = stdlang.load(spec, resolution=resolution)._model
            ParameterSet.of(model).checked()
            text = model.compiler.module(model.checked).encode()
            present = files.read_bytes(path, 10 * limits.TABLE_BYTES).replace(b"\r\n", b"\n") if path.exists() else None
            if check and present != text:
                raise SpecError(
                    f"{path} is {'stale' if present else 'missing'}. Run: stdlang compile {spec} -o {folder}"
                )
            if present and _OURS not in present[:2000]:
                raise SpecError(
                    f"{path} was not written by stdlang, and will not be overwritten. Choose another folder."
                )
            if present != text:
                files.write(path, text)
            print(f"wrote {path}" if present != text else f"{path} is up to date", file=sys.stderr)
        except SpecError as error:
            output.say("error", str(error))
            failed = True
    if failed:
        raise typer.Exit(1)
