"""One self-contained web page about a model. A section that does not apply gives its reason instead."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from stdlang.base import files
from stdlang.base.errors import StdlangError, StdlangWarning
from stdlang.base.wording import counted
from stdlang.report import description, study
from stdlang.report.analyses import Analyses

_LONGEST_LISTING, _MOST_WARNINGS = 30_000, 20  # in characters, and about the spec; they keep the page small


class Section(NamedTuple):
    title: str
    blocks: list[Markup]
    left_out: str
    warnings: list[str]


def _section(title: str, make: Callable[[], list[Markup]]) -> Section:
    blocks = []
    reason = ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StdlangWarning)
        try:
            blocks = make()
        except StdlangError as error:
            reason = files.printable(str(error))
    given = (files.printable(str(w.message)) for w in caught if w.category is StdlangWarning)
    return Section(title, blocks, reason, list(dict.fromkeys(given)))


def page(analyses: Analyses, results: study.Study) -> str:
    parameters = analyses.parameters
    checked = parameters.model.checked
    sections: dict[str, Callable[[], list[Markup]]] = {
        "Flow diagram": lambda: description.flows(checked),
        "Equations": lambda: description.equations(checked),
        "Parameters and initial values": lambda: description.values(parameters),
        "Mixing": lambda: description.mixing(parameters),
        "R0": analyses.r0,
        "Equilibria": analyses.equilibria_found,
        "Trajectories": analyses.trajectories,
        "Phase portrait": analyses.portrait,
        "Bifurcation diagram": analyses.bifurcations,
    }
    if box := analyses.box:
        sections["Map over two parameters"] = lambda: analyses.regions_in(box)
    if checked.priors or checked.observations:
        sections["Priors and observations"] = lambda: description.distributions(checked)
    if fit := results.fit:
        sections["Fit"] = lambda: study.fit(fit)
    if posterior := results.posterior:
        sections["Posterior"] = lambda: study.posterior(posterior)
    if checked.scenarios:
        sections["Scenarios"] = lambda: description.scenarios(checked)
    if comparison := results.comparison:
        sections["What the scenarios avert"] = lambda: study.comparison(comparison)
    text = checked.source.text
    listing = text if len(text) <= _LONGEST_LISTING else text[:_LONGEST_LISTING] + "…"
    loader = jinja2.FileSystemLoader(files.PACKAGE / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.get_template("report.html.j2").render(
        title=files.printable(checked.title or checked.name),
        file=files.printable(Path(checked.source.file).name),
        unit=files.printable(checked.time_unit),
        states=counted(parameters.model.n_states, "state"),
        at=analyses.at,
        warnings=[files.printable(f"Line {w.span.line}: {w.message}.") for w in checked.warnings[:_MOST_WARNINGS]],
        sections=[_section(title, make) for title, make in sections.items()],
        listing=files.printable(listing.expandtabs(4)),
    )
