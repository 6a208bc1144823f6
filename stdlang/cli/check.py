from __future__ import annotations

from typing import Annotated, Any

import typer

from stdlang.base.errors import SpecError
from stdlang.cli import options, output


def command(
    specs: options.Specs,
    strict: Annotated[bool, typer.Option("--strict", help="Treat warnings as errors.")] = False,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    as_json: options.Json = False,
) -> None:
    """Report every mistake in the specs, and test their mixing axioms."""
    from stdlang import _model
    from stdlang.formats import sheets
    from stdlang.runtime import axioms, diagnosis
    from stdlang.runtime.parameter_set import ParameterSet

    values, reports = options.values(assignments, params), list[dict[str, Any]]()
    for spec in specs:
        try:
            model = _model.compiled(*_model.locate(spec), None)
            parameters = ParameterSet.of(model, values).checked()
            found = [*model.checked.warnings, *axioms.sampled(parameters)]
            texts = [item.render(model.checked.source) for item in found[:100]]
            if error := not model.is_timed and diagnosis.undefined(parameters, 0.0, parameters.initial()[0]):
                found, texts = [*found, *error.diagnostics], [*texts, str(error)]
            ok, summary = (
                not error and not (strict and found),
                f"{model.n_states:,} state(s), {len(found)} warning(s)",
            )
        except SpecError as failure:
            found, texts, ok = list(failure.diagnostics), [str(failure)], False
        fields = [
            {
                "code": d.code,
                "line": d.span.line,
                "column": d.span.column,
                "message": d.message,
                "hint": d.hint,
            }
            for d in found
        ]
        reports.append({"spec": spec, "ok": ok, "diagnostics": fields, "text": "\n\n".join(texts)})
        for text in texts:
            output.say("error", (text.replace("warning[", "error[", 1) if strict else text) + "\n")
        if ok and not as_json:
            print(f"{spec}: ok, {summary}")
    if as_json:
        print(sheets.json_text(reports), end="")
    if not all(report["ok"] for report in reports):
        raise typer.Exit(1)
