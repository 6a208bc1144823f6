"""The sections of the report that go from data to a decision. They show results that the user has made."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from stdlang.base.errors import SpecError, WarningRecord, listing, warn
from stdlang.ir.checked import BASELINE, Checked
from stdlang.report import blocks
from stdlang.results.comparison import Comparison
from stdlang.results.fit import Fit
from stdlang.results.posterior import Posterior


@dataclass
class Study:
    fit: Fit | None = None
    posterior: Posterior | None = None
    comparison: Comparison | None = None

    def checked(self, model: Checked) -> Study:
        given = (
            (self.fit, Fit, "fit"),
            (self.posterior, Posterior, "posterior"),
            (self.comparison, Comparison, "compare"),
        )
        for result, kind, method in given:
            if result is not None and not isinstance(result, kind):
                raise SpecError(f"a report's {kind.__name__.lower()} is what model.{method}(...) returns.")
        names = (
            self.fit and self.fit.run._model.checked.name,
            self.posterior and self.posterior._name,
            self.comparison and self.comparison._model.checked.name,
        )
        if other := next((name for name in names if name not in (None, model.name)), None):
            raise SpecError(f"this report is about {model.name}, so it cannot hold a result of {other}.")
        return self


def _repeat(warnings: Iterable[WarningRecord]) -> None:
    """So that the section shows them."""
    for warning in warnings:
        warn(warning)


def fit(found: Fit) -> list[Markup]:
    _repeat(found.warnings)
    notes = [found._goodness(), *found.notes, "The sections above use the listed values, and not these estimates."]
    return [*map(blocks.table, found._summaries()), blocks.figures(found._panels()), *map(blocks.text, notes)]


def posterior(found: Posterior) -> list[Markup]:
    _repeat(found.warnings)
    figures = blocks.figures(found._marginal_panels()), blocks.figures(found._prediction_panels())
    return [*map(blocks.table, found._summaries()), *figures, *map(blocks.text, found.notes)]


def comparison(found: Comparison) -> list[Markup]:
    _repeat(found.warnings)
    notes = [*found.notes, *_changes(found)]
    baseline = found.runs[BASELINE]
    if len(baseline) > 1:
        notes.append("The curves are medians, and the bands hold 95% of the sets.")
    else:
        notes.append(f"The baseline has {listing(f'{key} = {x[0]:.6g}' for key, x in baseline._sets().items())}.")
    return [*map(blocks.table, found._summaries()), blocks.text(" ".join(notes)), blocks.figures(found._panels())]


def _changes(found: Comparison) -> list[str]:
    """What each scenario sets, since it may not be in the spec."""
    baseline, sentences = found.runs[BASELINE]._sets(), []
    for name, runs in found.runs.items():
        changes = [
            f"{key} to {values[0]:.6g}" if (values == values[0]).all() else f"{key} to a value for each set"
            for key, values in runs._sets().items()
            if key not in baseline or not np.array_equal(values, baseline[key], equal_nan=True)
        ]
        if changes:
            sentences.append(f"The scenario {name} sets {listing(changes)}.")
    return sentences
