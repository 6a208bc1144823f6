from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import stdlang
from stdlang.base import files, limits
from stdlang.base.errors import SpecError, WarningRecord, warn
from stdlang.cli import options, output

_OURS = b'"""Kernels that stdlang compiled'
_HEAD = 2000  # bytes of a module, within which its docstring starts
_MOST_BYTES = 10 * limits.TABLE_BYTES  # a module holds its tables as text
_FOLDER = Path("generated")


def command(
    specs: options.Specs,
    folder: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where the modules go.")] = _FOLDER,
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if a module is missing or stale.")
    ] = False,
    resolution: options.Resolution = None,
) -> None:
    """Write a model as a Python module.

    The module holds numba kernels, and needs only numpy and numba to run.

    \b
    Example:
      stdlang compile core_noncore -o generated
    """
    failed, sources = False, dict[Path, str]()
    for spec in specs:
        path = folder / f"{Path(spec).stem}.py"
        try:
            if sources.setdefault(path, spec) != spec:
                raise SpecError(f"{sources[path]} and {spec} would both be written to {path}. Rename one.")
            _compile(spec, path, check, resolution)
        except SpecError as error:
            output.say("error", str(error))
            failed = True
    if failed:
        raise typer.Exit(1)


def _compile(spec: str, path: Path, check: bool, resolution: int | None) -> None:
    from stdlang.runtime.parameter_set import ParameterSet

    model = stdlang.load(spec, resolution=resolution)._model
    ParameterSet.of(model).checked()
    text = model.compiler.module(model.checked).encode()
    if model.checked.at_equilibrium:
        message = f"{spec} starts at equilibrium, but the module's initial() gives the declared values"
        warn(WarningRecord("W133", message))
    present = files.read_bytes(path, _MOST_BYTES).replace(b"\r\n", b"\n") if path.exists() else None
    if present == text:
        print(f"{path} is up to date", file=sys.stderr)
    elif check:
        raise SpecError(f"{path} is {'stale' if present else 'missing'}. Run: stdlang compile {spec} -o {path.parent}")
    elif present and _OURS not in present[:_HEAD]:
        raise SpecError(f"{path} was not written by stdlang, and will not be overwritten. Choose another folder.")
    else:
        files.write(path, text)
        output.wrote(path)
