"""One self-contained web page about a model. A part that does not apply gives its reason instead."""

from __future__ import annotations

import base64
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from stdlang.analysis.dynamics.system import System
from stdlang.base import files
from stdlang.base.errors import StdlangError, StdlangWarning
from stdlang.formats import flow_diagram, manuscript, plots, sheets
from stdlang.formats.notation import MathML
from stdlang.ir.checked import Checked, Mixing
from stdlang.results import pictures
from stdlang.runtime import arguments, axioms, breakpoints
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.syntax import tree

_ROWS, _MATRIX, _LISTING = 60, 8, 30_000


class Section(NamedTuple):
    title: str
    blocks: list[Markup]
    left_out: str
    warnings: list[str]


class _NotApplicable(StdlangError):
    pass


@functools.cache
def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(files.PACKAGE / "report")
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    ).get_template("report.html.j2")


def _text(text: str) -> Markup:
    return Markup("<p>{}</p>").format(files.printable(text))


def _table(sheet: sheets.Columns, rows: int = 24) -> Markup:
    return Markup(f'<div class="scroll">{sheets.html_table(sheet, rows)}</div>')


def _sideways(sheet: sheets.Columns) -> Markup:
    return _table(
        {
            " ": list(sheet),
            **{str(k + 1): [column[k] for column in sheet.values()] for k in range(sheets.length(sheet))},
        },
        40,
    )


def _figures(panels: list[plots.Panel]) -> Markup:
    image = Markup('<img alt="{} against {}" src="data:image/svg+xml;base64,{}">')
    return Markup('<div class="figures">{}</div>').format(
        Markup().join(image.format(p.y, p.x, base64.b64encode(plots.svg(p)).decode()) for p in panels)
    )


def equations(checked: Checked) -> str:
    paper = manuscript.Manuscript(checked, MathML())
    definitions = manuscript.html_equations(paper.definitions())
    return manuscript.html_equations(paper.dynamics()) + ("<p>where</p>" + definitions if definitions else "")


class _Parts:
    """`model` is the public one, so that the page shows just what a user would get."""

    def __init__(
        self, model: Any, parameters: ParameterSet, params: Mapping[str, Any] | None, at: float | None
    ) -> None:
        self.model, self.parameters, self.params, self.at, self.checked = (
            model,
            parameters,
            params,
            at,
            parameters.model.checked,
        )

    def flows(self) -> list[Markup]:
        if not flow_diagram.arrows(self.checked):
            raise _NotApplicable("the model is written as equations, not as flows.")
        if len(self.parameters.model.states) > flow_diagram.MOST_BOXES:
            raise _NotApplicable(
                f"there are more than {flow_diagram.MOST_BOXES} compartments. `stdlang export --to dot` lays them out."
            )
        return [
            Markup(flow_diagram.svg(self.checked)),
            _text("Orange arrows are new infections, and orange boxes carry infection."),
        ]

    def equations(self) -> list[Markup]:
        groups = {
            axis.name: axis for v in self.checked.equations.variables.values() for axis in v.axes if not axis.is_age
        }
        lines = [
            f"{name}: {f'{g.labels[0]} to {g.labels[-1]}' if len(g.labels) > 12 else ', '.join(map(str, g.labels))}"
            for name, g in groups.items()
        ]
        return [
            Markup(equations(self.checked)),
            *[_text("Groups: " + "; ".join(lines[:20]) + ".")] * bool(lines),
        ]

    def values(self) -> list[Markup]:
        paper, rows = manuscript.Manuscript(self.checked, MathML()), []
        for declaration, name, value in list(paper.declared("param", "compartment", "infected"))[:_ROWS]:
            key, is_state = declaration.name.text, declaration.keyword != "param"
            shown = Markup(manuscript.math(value))
            plain = (
                all(node.kind in ("number", "unary") for node in tree.walk(declaration.value))
                or declaration.value.kind == "list"
                and "a list of" not in value.replace("&#160;", " ")
            )
            if key in self.parameters.overrides or not plain:
                numbers = (
                    self.parameters.initial()[0, self.parameters.model.layout[key]]
                    if is_state
                    else self.parameters.get(key).ravel()
                )
                listed = (
                    ", ".join(f"{x:.6g}" for x in numbers)
                    if len(numbers) <= _MATRIX
                    else f"from {numbers.min():.4g} to {numbers.max():.4g}"
                )
                shown = (
                    Markup("{} (set)").format(listed)
                    if key in self.parameters.overrides
                    else Markup("{}<br><small>{}</small>").format(shown, listed)
                )
            meaning = (
                declaration.description
                + (" (initial value)" if declaration.description else "initial value") * is_state
            )
            rows.append(
                Markup("<tr><td>{}</td><td>{}</td><td>{}</td></tr>").format(
                    Markup(manuscript.math(name)), shown, files.printable(meaning)
                )
            )
        head = (
            '<div class="scroll"><table '
            'class="words"><thead><tr><th>name</th><th>value</th><th>meaning</th></tr></thead><tbody>{}</tbody></table></div>'
        )
        return [
            Markup(head).format(Markup().join(rows)),
            *[_text(f"Only the first {_ROWS} are listed.")] * (len(rows) == _ROWS),
        ]

    def mixing(self) -> list[Markup]:
        if not self.checked.mixings:
            raise _NotApplicable("the model has no mixing rule.")
        breaches = axioms.sampled(self.parameters)
        return [
            block
            for mixing in self.checked.mixings
            for block in self._matrix(mixing, [b for b in breaches if b.span == mixing.span])
        ]

    def _matrix(self, mixing: Mixing, breaches: list[axioms.Breach]) -> list[Markup]:
        variable = self.checked.equations.variables[mixing.matrix]
        labels = list(map(str, variable.axes[-1].labels))
        blocks = [
            _text(
                f"{mixing.matrix} ({mixing.rule}), at the initial state: the share of each row's contacts that "
                "are made with each column."
            )
        ]
        matrices = (
            self.parameters.quantity(mixing.matrix, [0.0], self.parameters.initial()).reshape(
                -1, len(labels), len(labels)
            )
            if variable.size <= 4e6
            else ()
        )
        for k, matrix in enumerate(matrices):
            corner = str(variable.axes[0].labels[k]) if len(matrices) > 1 else " "
            if len(labels) <= _MATRIX:
                blocks.append(
                    _table(
                        {
                            sheets.own(corner, labels): labels,
                            **{
                                label: [f"{x:.4f}" for x in column]
                                for label, column in zip(labels, matrix.T, strict=True)
                            },
                        }
                    )
                )
            else:
                kept = np.arange(0, len(labels), math.ceil(len(labels) / 60))
                with np.errstate(all="ignore"):
                    field = plots.Field(
                        kept + 1, kept + 1, np.log10(matrix[np.ix_(kept, kept)]), f"log10 of {mixing.matrix}"
                    )
                blocks.append(_figures([plots.Panel("partner's group", "own group", corner, fields=[field])]))
        verdicts = {breach.axiom: "fails" + breach.evidence for breach in breaches}
        table = {
            "axiom": list(axioms.AXIOMS),
            "at the initial and at sampled states": [verdicts.get(axiom, "holds") for axiom in axioms.AXIOMS],
        }
        unnamed = [_text(breach.message) for breach in breaches if breach.axiom is None]
        return blocks + (unnamed or [Markup(f'<div class="words">{sheets.html_table(table)}</div>')])

    def r0(self) -> list[Markup]:
        found = self.model.reproduction(self.params, at=self.at)
        formula = f" = {manuscript.math(manuscript.expression(found.formula, MathML()))}" if found.formula else ""
        blocks = [Markup(f'<div class="equation"><b>R<sub>0</sub> = {found.r0:.7g}</b>{formula}</div>')]
        blocks.append(
            _text(
                f"A little infection grows at the rate {found.growth_rate:.6g}, at the disease-free state "
                f"{found.state._brief()}."
            )
        )
        shares = dict(sorted(found.shares.items(), key=lambda item: -item[1])[:8])
        blocks += [_table({"largest sources": list(shares), "share of transmission": list(shares.values())})] * (
            len(shares) > 1
        )
        return blocks + ([_figures([pictures.elasticities(found.elasticities)])] if found.elasticities else [])

    @functools.cached_property
    def _equilibria(self) -> Any:
        return self.model.equilibria(self.params, at=self.at)

    def equilibria(self) -> list[Markup]:
        found = self._equilibria
        return [
            (_sideways if len(found) <= 5 else _table)(found._summary()) if found else _text("None was found."),
            _text(" ".join(found.notes)),
        ]

    def portrait(self) -> list[Markup]:
        return [_figures(self._equilibria._panels())]

    def _span(self, until: float | None) -> tuple[float, float]:
        """Long enough for the slowest mode to settle, and for every input and timed event to play out."""
        marks = [
            *breakpoints.knots(self.parameters),
            *(self.parameters.number(e.trigger) for e in self.checked.events if e.keyword == "at"),
        ]
        start = min(marks) if self.checked.inputs and min(marks) > np.ptp(marks) else 0.0
        if until is not None:
            return start, until
        rate = System(self.parameters, start).rate
        try:
            slowest = min(
                (abs(e.eigenvalues[0].real) for e in self._equilibria if e.kind != "extinct" and len(e.eigenvalues)),
                default=rate,
            )
        except StdlangError:
            slowest = rate
        length = (
            max(marks) - start
            if self.checked.inputs and max(marks) > start
            else max(8 / max(slowest, 0.02 * rate), 1.5 * max(marks, default=0))
        )
        return start, start + (length if self.checked.inputs else float(f"{length:.1g}"))

    def trajectories(self, until: float | None) -> list[Markup]:
        points = 101 if self.checked.equations.of_kind("count") or self.parameters.model.n > 5000 else 401
        return [
            _figures(
                pictures.trajectory(self.model.simulate(np.linspace(*self._span(until), points), self.params), None)
            )
        ]

    def diagram(self, vary: tuple[str, tuple[float, float]] | None) -> list[Markup]:
        if not vary:
            raise _NotApplicable("no parameter was chosen. Add, for example, --vary c=0.5..6.")
        found = self.model.bifurcate(*vary, self.params, at=self.at)
        return [
            _figures([found._panel()]),
            *[_sideways(found._summary())] * bool(found.points),
            _text(" ".join(found.notes)),
        ]


def _section(title: str, make: Callable[[], list[Markup]]) -> Section:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StdlangWarning)
        try:
            blocks, reason = make(), ""
        except StdlangError as error:
            blocks, reason = [], files.printable(str(error))
    return Section(
        title,
        blocks,
        reason,
        list(dict.fromkeys(files.printable(str(w.message)) for w in caught if w.category is StdlangWarning)),
    )


def page(
    model: Any,
    parameters: ParameterSet,
    params: Mapping[str, Any] | None,
    until: float | None,
    vary: Any,
    at: float | None,
) -> str:
    if vary:  # a wrong name is an error, not a part that does not apply
        arguments.settable(parameters.model, vary[0], ("param",))
    parts, checked = _Parts(model, parameters.checked(), params, at), parameters.model.checked
    sections = {
        "Flow diagram": parts.flows,
        "Equations": parts.equations,
        "Parameters and initial values": parts.values,
        "Mixing": parts.mixing,
        "R0": parts.r0,
        "Equilibria": parts.equilibria,
        "Trajectories": lambda: parts.trajectories(until),
        "Phase portrait": parts.portrait,
        "Bifurcation diagram": lambda: parts.diagram(vary),
    }
    text = checked.source.text
    return _template().render(
        title=files.printable(checked.title or checked.name),
        file=files.printable(Path(checked.source.file).name),
        unit=files.printable(checked.time_unit),
        states=parameters.model.n_states,
        at=at,
        warnings=[files.printable(f"Line {w.span.line}: {w.message}.") for w in checked.warnings[:20]],
        sections=[_section(title, make) for title, make in sections.items()],
        listing=files.printable(text[:_LISTING].expandtabs(4)) + "…" * (len(text) > _LISTING),
    )
