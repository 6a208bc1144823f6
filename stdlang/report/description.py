"""The sections of the report that say what the model is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from stdlang.base import files
from stdlang.base.arrays import Floats
from stdlang.formats import flow_diagram, flow_svg, manuscript, plots, sheets
from stdlang.formats.notation import MathML
from stdlang.ir.checked import Checked, Mixing
from stdlang.report import blocks
from stdlang.report.blocks import NotApplicable
from stdlang.runtime import axioms
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.syntax import tree

# Beyond these, a list is cut short or summarised, to keep the page readable and small.
_MOST_DECLARATIONS, _MOST_GROUPS, _MOST_LABELS, _MOST_NUMBERS = 60, 20, 12, 8
_MAP_CELLS = 60  # along each side of a large mixing matrix's colour map
_MOST_ENTRIES = 4_000_000  # a larger mixing matrix is not formed


def flows(checked: Checked) -> list[Markup]:
    if not flow_diagram.arrows(checked):
        raise NotApplicable("the model is written as equations, not as flows.")
    if len(flow_diagram.boxes(checked)) > flow_svg.MOST_BOXES:
        raise NotApplicable(
            f"there are more than {flow_svg.MOST_BOXES} compartments. `stdlang export --to dot` lays them out."
        )
    legend = "Each arrow has its rate. Orange arrows are new infections, and orange boxes are infected compartments."
    return [Markup(f'<div class="scroll">{flow_svg.svg(checked)}</div>'), blocks.text(legend)]


def equations_html(checked: Checked) -> str:
    paper = manuscript.Manuscript(checked, MathML())
    definitions = manuscript.html_equations(paper.definitions())
    return manuscript.html_equations(paper.dynamics()) + ("<p>where</p>" + definitions if definitions else "")


def equations(checked: Checked) -> list[Markup]:
    groups = {axis.name: axis.labels for v in checked.equations.variables.values() for axis in v.without_age().axes}
    lines = []
    for name, labels in list(groups.items())[:_MOST_GROUPS]:
        members = f"{labels[0]} to {labels[-1]}" if len(labels) > _MOST_LABELS else ", ".join(map(str, labels))
        lines.append(f"The groups of {name} are {members}.")
    written = Markup(equations_html(checked))
    return [written, blocks.text(" ".join(lines))] if lines else [written]


def _numbers(parameters: ParameterSet, name: str, is_state: bool) -> str:
    numbers = parameters.initial()[0, parameters.model.layout[name]] if is_state else parameters.get(name).ravel()
    if len(numbers) > _MOST_NUMBERS:
        return f"from {numbers.min():.4g} to {numbers.max():.4g}"
    return ", ".join(f"{x:.6g}" for x in numbers)


def _is_literal(value: tree.Node) -> bool:
    """Whether the typeset value already shows its numbers."""
    nodes = list(tree.walk(value))
    is_plain = all(node.kind in ("number", "unary", "list") for node in nodes)
    return is_plain and sum(node.kind == "number" for node in nodes) <= _MOST_NUMBERS


def values(parameters: ParameterSet) -> list[Markup]:
    declared = list(
        manuscript.Manuscript(parameters.model.checked, MathML()).declared("param", "compartment", "infected")
    )
    rows = []
    for declaration, symbol, written in declared[:_MOST_DECLARATIONS]:
        name = declaration.name.text
        is_state = declaration.keyword != "param"
        value = Markup(manuscript.math(written))
        if name in parameters.overrides:
            value = Markup("{} (set)").format(_numbers(parameters, name, is_state))
        elif not _is_literal(declaration.value):
            value += Markup("<br><small>{}</small>").format(_numbers(parameters, name, is_state))
        meaning = files.printable(declaration.description)
        if is_state:
            meaning = f"{meaning} (initial value)" if meaning else "initial value"
        rows.append((Markup(manuscript.math(symbol)), value, meaning))
    start = [blocks.text(manuscript.AT_EQUILIBRIUM)] if parameters.settle else []
    return [*_listed(("name", "value"), rows, len(declared)), *start]


def _listed(titles: tuple[str, str], rows: Sequence[tuple[str, Markup, str]], total: int) -> list[Markup]:
    """The last column is each row's meaning."""
    table = Markup(
        '<div class="scroll"><table class="words">'
        "<thead><tr><th>{}</th><th>{}</th><th>meaning</th></tr></thead><tbody>{}</tbody></table></div>"
    ).format(*titles, Markup().join(Markup("<tr><td>{}</td><td>{}</td><td>{}</td></tr>").format(*row) for row in rows))
    return [table, blocks.text(f"Only the first {len(rows)} are listed.")] if total > len(rows) else [table]


def distributions(checked: Checked) -> list[Markup]:
    paper, parts = manuscript.Manuscript(checked, MathML()), []
    for keyword, opening in manuscript.DISTRIBUTIONS.items():
        if lines := manuscript.html_equations(paper.distributions(keyword)):
            parts += [blocks.text(opening), Markup(lines)]
    return parts


def scenarios(checked: Checked) -> list[Markup]:
    declared = list(manuscript.Manuscript(checked, MathML()).scenarios())
    rows = [
        (files.printable(s.name.text), Markup("<br>".join(map(manuscript.math, changes))), files.printable(s.title))
        for s, changes in declared[:_MOST_DECLARATIONS]
    ]
    return _listed(("scenario", "changes to the baseline"), rows, len(declared))


def mixing(parameters: ParameterSet) -> list[Markup]:
    if not parameters.model.checked.mixings:
        raise NotApplicable("the model has no mixing rule.")
    breaches = axioms.sampled(parameters)
    parts = []
    for rule in parameters.model.checked.mixings:
        parts += _matrices(parameters, rule) + _verdicts([breach for breach in breaches if breach.span == rule.span])
    return parts


def _matrices(parameters: ParameterSet, rule: Mixing) -> list[Markup]:
    """One for each sex, if there are two."""
    variable = parameters.model.equations.variables[rule.matrix]
    caption = blocks.text(
        f"{rule.matrix} ({rule.rule}), at the initial state: the share of each row's contacts that are made with "
        "each column."
    )
    if variable.size > _MOST_ENTRIES:
        return [caption]
    labels = axioms.classes(variable)
    start = parameters.model.checked.start or 0.0
    matrices = parameters.quantity(rule.matrix, start, parameters.initial()).reshape(-1, len(labels), len(labels))
    sexes = list(map(str, variable.axes[0].labels)) if len(matrices) > 1 else [" "]
    return [caption, *(_matrix(rule.matrix, matrix, labels, sex) for matrix, sex in zip(matrices, sexes, strict=True))]


def _matrix(name: str, matrix: Floats, labels: list[str], corner: str) -> Markup:
    if len(labels) <= _MOST_NUMBERS:
        columns = {label: [f"{x:.4f}" for x in column] for label, column in zip(labels, matrix.T, strict=True)}
        return blocks.table({sheets.own(corner, labels): labels, **columns})
    sampled = np.arange(0, len(labels), math.ceil(len(labels) / _MAP_CELLS))
    with np.errstate(all="ignore"):
        field = plots.Field(sampled + 1, sampled + 1, np.log10(matrix[np.ix_(sampled, sampled)]), f"log10 of {name}")
    return blocks.figures([plots.Panel("partner's group", "own group", corner, fields=[field])])


def _verdicts(breaches: list[axioms.Breach]) -> list[Markup]:
    if unspecific := [blocks.text(breach.message) for breach in breaches if breach.axiom is None]:
        return unspecific
    failures = {breach.axiom: "fails" + breach.evidence for breach in breaches}
    verdicts = [failures.get(axiom, "holds") for axiom in axioms.AXIOMS]
    return [blocks.table({"axiom": axioms.AXIOMS, "at the initial and at sampled states": verdicts}, "words")]
