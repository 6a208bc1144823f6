"""Data that have been matched to a model, and their distributions given a run of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import Diagnostic, Span, WarningRecord
from stdlang.inference.likelihoods import Family
from stdlang.ir.distributions import OBSERVATIONS, Argument
from stdlang.runtime import trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.events import Epoch

Arguments: TypeAlias = list[list[Floats]]
"""For each column, the arguments of its distribution. The last axis of each runs over the observations."""

_ROUNDING = 1e-8  # how far the error of a run may take a mean below 0, or a probability above 1


class Observed(NamedTuple):
    """One column, in order of time. Without an element, its one argument is a total over groups.

    `arguments` names the variables that hold those of the family. A column without an `observe` line has no `span`,
    and only a mean: its spread is estimated beside the model's values. `beside` has what each `column(...)` reads.
    `rows` are its places among the times of the run. A count's periods end there, and start at `since`.
    """

    label: str
    family: Family
    arguments: tuple[str, ...]
    element: int | None
    span: Span | None
    rows: Ints
    since: Ints | None
    values: Floats
    beside: dict[str, Floats]
    table: str
    table_rows: Ints

    @property
    def has_own_spread(self) -> bool:
        return self.span is None and bool(self.family.spread)

    def place(self, k: int) -> str:
        return f"{self.table}, row {self.table_rows[k]}"

    def chosen(self, model: Compiled, y: Floats) -> Floats:
        """A row of the run, or of each run, for each observation, with every count summed over its period."""
        found, counts = y[..., self.rows, :], slice(model.n_states, model.n)
        if self.since is not None:
            # Sums of the pieces, since differences of a running total would lose small counts after large ones.
            pieces = np.concatenate([y[..., 1:, counts], y[..., :1, counts]], axis=-2)  # the last only ends a sum
            ends = np.array([self.since, self.rows]).ravel("F")
            found[..., counts] = np.add.reduceat(pieces, ends, axis=-2)[..., ::2, :]
        return found

    def quantity(self, epochs: list[Epoch], name: str, t: Floats, y: Floats) -> Floats:
        """As `trajectory.quantity`, at the chosen rows."""
        own = [(int(self.rows.searchsorted(first)), parameters) for first, parameters in epochs]
        return trajectory.quantity(own, name, t[self.rows], self.chosen(epochs[0][1].model, y), self.beside)

    def pick(self, quantity: Floats, *last: int) -> Floats:
        """`last` is the size of a further axis, if there is one."""
        flat = quantity.reshape(len(quantity), -1, *last)
        return flat.sum(axis=1) if self.element is None else flat[:, self.element]

    def predicted(self, epochs: list[Epoch], t: Floats, y: Floats) -> list[Floats]:
        """The arguments that the model gives."""
        return [self.pick(self.quantity(epochs, name, t, y)) for name in self.arguments]

    def allowed(self, given: list[Floats]) -> list[Floats]:
        """The arguments as the family takes them. They are NaN where one is impossible."""
        if self.span is not None:
            wrong = [self._is_wrong(k, values) for k, values in enumerate(given)]
            given = [np.where(mask, np.nan, values) for mask, values in zip(wrong, given, strict=True)]
        return self.family.floored(*given)

    def _rule(self, k: int) -> Argument:
        return OBSERVATIONS[self.family.name][k]

    def _is_wrong(self, k: int, values: Floats) -> Bools:
        rule = self._rule(k)
        if self.family.has_trials and k == 0:
            return ~((self.values - _ROUNDING <= values) & (values < np.inf))
        if rule.closed:
            return ~((rule.low - _ROUNDING <= values) & (values < rule.high + _ROUNDING))
        return ~((rule.low < values) & (values < rule.high))

    def fault(self, k: int, values: Floats, when: str = "") -> Diagnostic | None:
        """Why these values, from one run, cannot be those of argument k of the column's `observe` line."""
        if self.span is None or not (wrong := self._is_wrong(k, values)).any():
            return None
        row, rule = int(wrong.argmax()), self._rule(k)
        if self.family.has_trials and k == 0 and 0 <= values[row] < np.inf:
            message = f"'{self.label}' is {self.values[row]:.10g}, above its denominator, {values[row]:.10g}{when}"
            cure = "a count cannot exceed n; correct the row, or what n is computed from"
        else:
            message = f"for '{self.label}', the {rule.name} of {self.family.name} is {values[row]:.10g}{when}"
            cure = f"it must be {rule.rule}; check what it is computed from"
        return Diagnostic("E530", f"{self.place(row)}: {message}", self.span, cure)


class Data(NamedTuple):
    """`times` are those of the run, which starts at the first. `slices` finds each column among all the `values`."""

    times: Floats
    columns: list[Observed]
    values: Floats
    slices: list[slice]
    notes: list[str]
    warnings: list[WarningRecord]

    def predicted(self, epochs: list[Epoch], rows: Floats) -> Arguments:
        return [column.predicted(epochs, self.times, rows) for column in self.columns]

    def reason(self, predicted: Arguments, log_densities: Floats) -> str:
        """Why the likelihood of a run that did not fail is 0."""
        for column, given in zip(self.columns, predicted, strict=True):
            for k, values in enumerate(given):
                if fault := column.fault(k, values):
                    return fault.message
        first = int(np.isfinite(log_densities).argmin())
        column, cut = next(pair for pair in zip(self.columns, self.slices, strict=True) if first < pair[1].stop)
        return f"{column.place(first - cut.start)}: the density of '{column.label}' is 0 or undefined"

    def best_spreads(self, predicted: Arguments) -> list[float]:
        """Of the columns that have their own."""
        pairs = zip(self.columns, predicted, strict=True)
        return [c.family.best_spread(c.values, *c.allowed(given)) for c, given in pairs if c.has_own_spread]

    def given(self, predicted: Arguments, spreads: Floats | list[float]) -> Distributions:
        """For a batch, each spread has a value for each run."""
        own, found = iter(np.asarray(spreads, float)), []
        for column, arguments in zip(self.columns, predicted, strict=True):
            found.append(column.allowed(arguments))
            if column.has_own_spread:
                spread = next(own)[..., None]
                found[-1].append(np.where(spread > 0, spread, np.nan) + np.zeros(len(column.rows)))
        return Distributions(self.columns, found)


class Distributions(NamedTuple):
    """Of all the observations, in one run or in each of a batch. What follows from an impossible argument is NaN."""

    columns: list[Observed]
    arguments: Arguments

    def each(self) -> Iterator[tuple[Family, Floats, list[Floats]]]:
        return ((c.family, c.values, given) for c, given in zip(self.columns, self.arguments, strict=True))

    def _joined(self, find: Callable[[Family, Floats, list[Floats]], Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.concatenate([find(*column) for column in self.each()], axis=-1)

    def log_densities(self) -> Floats:
        return self._joined(lambda family, y, given: family.log_density(y, *given))

    def log_likelihood(self) -> float:
        """Of one run."""
        total = float(self.log_densities().sum())
        return total if total < np.inf else -np.inf

    def means(self) -> Floats:
        return self._joined(lambda family, y, given: family.mean(*given))

    def errors(self) -> Floats:
        return self._joined(lambda family, y, given: family.error(y, *given))

    def variances(self) -> Floats:
        return self._joined(lambda family, y, given: family.variance(*given))

    def deviance_residuals(self) -> Floats:
        deviances = self._joined(lambda family, y, given: family.deviance(y, *given))
        return -np.sign(self.errors()) * np.sqrt(np.maximum(deviances, 0))

    def scores(self) -> Arguments:
        """The derivatives of the log-likelihood by the arguments."""
        with np.errstate(all="ignore"):
            return [family.scores(y, *given) for family, y, given in self.each()]

    def replicates(self, rng: np.random.Generator) -> Floats:
        def draw(family: Family, y: Floats, given: list[Floats]) -> Floats:
            known = np.isfinite(given).all(axis=0)
            found = np.full(known.shape, np.nan)
            found[known] = family.draw(rng, *(argument[known] for argument in given))
            return found

        return self._joined(draw)
