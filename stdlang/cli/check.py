from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from stdlang.base.errors import MOST_SHOWN, Diagnostic, SpecError
from stdlang.base.wording import counted
from stdlang.cli import options, output

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class _Report(NamedTuple):
    ok: bool
    diagnostics: list[Diagnostic]
    texts: list[str]
    printed: list[str]  # the texts, with warnings shown as errors under --strict
    states: int = 0


def command(
    specs: options.Specs,
    strict: Annotated[bool, typer.Option("--strict", help="Treat warnings as errors.")] = False,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    as_json: options.Json = False,
) -> None:
    """Check specs for mistakes.

    This reports every mistake with its place, and tests that each mixing rule keeps the mixing axioms.

    \b
    Example:
      stdlang check core_noncore --strict
    """
    from stdlang.formats import sheets

    values = options.values(assignments, params)
    reports = []
    for spec in specs:
        report = _check(spec, values, strict)
        for text in report.printed:
            output.say("error", text + "\n")
        if report.ok and not as_json:
            print(f"{spec}: ok, {counted(report.states, 'state')}, {counted(len(report.diagnostics), 'warning')}")
        fields = [
            {"code": d.code, "line": d.span.line, "column": d.span.column, "message": d.message, "hint": d.hint}
            for d in report.diagnostics
        ]
        reports.append({"spec": spec, "ok": report.ok, "diagnostics": fields, "text": "\n\n".join(report.texts)})
    if as_json:
        print(sheets.json_text(reports), end="")
    if not all(report["ok"] for report in reports):
        raise typer.Exit(1)


def _check(spec: str, values: dict[str, ArrayLike] | None, strict: bool) -> _Report:
    import numpy as np

    from stdlang import _model
    from stdlang.runtime import axioms, diagnosis
    from stdlang.runtime.parameter_set import ParameterSet

    try:
        model = _model.compiled(*_model.locate(spec), None)
        parameters = ParameterSet.of(model, values).checked()
        if model.checked.priors:
            from stdlang.inference.priors import Priors

            priors = Priors.of(parameters)
            priors.check_start(np.array([item.value(parameters, 0.0) for item in priors.free]))
        found = [*model.checked.warnings, *axioms.sampled(parameters)]
        error = None if model.is_timed else diagnosis.undefined(parameters, 0.0, parameters.initial()[0])
    except SpecError as failure:
        return _Report(False, list(failure.diagnostics), [str(failure)], [str(failure)])
    errors = list(error.diagnostics) if error else []
    shown = found[:MOST_SHOWN] + errors
    texts = [item.render(model.checked.source) for item in shown]
    printed = [item.render(model.checked.source, as_error=strict) for item in shown]
    return _Report(not errors and not (strict and found), found + errors, texts, printed, model.n_states)
