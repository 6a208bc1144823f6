from __future__ import annotations

from typing import Annotated, cast, get_args

import typer

from stdlang.cli import options


def command(
    spec: options.Spec,
    stage: Annotated[
        str, typer.Option(metavar="NAME", help="syntax, checked, loops, source, llvm or assembly.")
    ] = "checked",
    kernel: Annotated[str, typer.Option(metavar="NAME", help="rates, jacobian or conditions.")] = "rates",
) -> None:
    """Print what a stage of the compiler makes of a spec.

    The text is for reading, and may change from one release to the next.

    Example: stdlang inspect core_noncore --stage loops
    """
    from stdlang import _compiler, _model
    from stdlang.ir import listing
    from stdlang.ir.checked import Checked
    from stdlang.ir.routines import Kernel, KernelName, Lowered
    from stdlang.syntax import tree

    options.choice(stage, get_args(_compiler.Stage), "--stage")
    name = cast(KernelName, options.choice(kernel, get_args(KernelName), "--kernel"))
    match next(record for own, record in _compiler.stages(*_model.locate(spec), name) if own == stage):
        case tree.Parsed() as parsed:
            print(
                *tree.outline(tuple(parsed.statements)), *(p.render(parsed.source) for p in parsed.problems), sep="\n"
            )
        case Checked() as checked:
            print(*listing.checked(checked), sep="\n")
        case Lowered() as lowered:
            print(*listing.lowered(lowered), sep="\n")
        case Kernel() as generated:
            print(*listing.source(generated), sep="\n")
        case str(text):
            print(text.strip())
