"""Maximum likelihood, as least squares on deviance residuals with exact sensitivities."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, SpecError, StdlangError, spec_error
from stdlang.base.wording import counted
from stdlang.ensembles import designs
from stdlang.inference import adjoint, batches, ranges, sensitivity
from stdlang.inference.observed import Arguments, Data, Distributions
from stdlang.inference.sensitivity import Free
from stdlang.ir.interpreter import Override
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.integrator import TooStiff
from stdlang.runtime.parameter_set import ParameterSet

_MANY = 5  # values, from which the adjoint gives a gradient sooner than the tangents
_LOG_RANGE = np.log(1e8)  # how far a value without bounds may move from where it starts
_LOG_START_RANGE = np.log(10)  # how far from the given value the other starts lie, if it has no bounds
_MOST_ROUNDS = 25  # of fitting the values and the spreads in turn; a few are usual
_LEAST_GAIN = 1e-6  # in log-likelihood, for another round to be worth making
_TIE = 1e-4  # log-likelihoods this close are one optimum, and the earlier start is preferred
_FIRST_STEP = 0.3  # in u: about a third of a value, which seldom makes a run fail
_SMALL_RESIDUAL = 1e-3  # below it, the derivative of a deviance residual is near 0/0 and its limit is used
_COST_TOLERANCE = 1e-11  # this and the next are below the error of a run, so that they never limit the accuracy
_STEP_TOLERANCE = 1e-10
_GRADIENT_TOLERANCE = 1e-15  # 0 but for rounding, so that the optimiser has no direction to try
_MOST_EVALUATIONS = 150  # Gauss-Newton that has not converged by then is wandering along a ridge
_HEADROOM = 100  # in deviance for each observation: more than the spreads can gain while they stay within _LOG_RANGE


class Sensitivities(NamedTuple):
    """Derivatives by some values, with a column for each."""

    locations: Floats  # a row for each observation
    spreads: Floats  # a row for each that takes its spread from the model, times the root of Fisher's information
    score: Floats  # of the log-likelihood


class Optimum(NamedTuple):
    u: Floats
    spreads: list[float]
    log_likelihood: float
    converged: bool


class Problem:
    """The likelihood of data by the free values, and then by the spreads of the columns without an `observe` line.

    The optimiser works on u: the logarithm of a value that is positive, and otherwise the value in its own units.
    """

    def __init__(
        self,
        parameters: ParameterSet,
        data: Data,
        free: list[Free],
        bounds: Sequence[Sequence[float | None]],
        options: Options,
    ) -> None:
        self.parameters = parameters
        self.data = data
        self.free = free
        self.options = options
        self.spread_names = [f"{c.family.spread}({c.label})" for c in data.columns if c.has_own_spread]
        self.names = (*(item.label for item in free), *self.spread_names)
        self.is_exact = True
        self.failures: list[Floats] = []  # the values that the optimiser tried, and at which the likelihood was 0
        self._places: dict[str, tuple[list[int], list[int]]] = {}  # each variable's free values, and their elements
        for k, item in enumerate(free):
            own, elements = self._places.setdefault(item.variable.name, ([], []))
            own.append(k)
            elements.append(item.element)
        model = parameters.model
        self.estimated = model.equations.depending_on(self._places)  # the free variables, and what they decide
        self._varying = self.estimated | model.equations.depending_on(model.layout) | Assignments.of(model).affected
        self._check_what_is_fixed()
        start, low, high, signed = ranges.of(parameters, data, free, bounds)
        self.start = start
        is_compartment = np.array([item.variable.kind == "state" and not item.variable.signed for item in free])
        self.is_log = (start > 0) & ((low >= 0) | np.isinf(low) & ~signed)
        self.low = np.where(np.isinf(low) & (self.is_log | is_compartment), 0.0, low)
        self.high = high
        self.unit = np.where(np.isfinite(high - low), high - low, np.where(start == 0, 1.0, np.abs(start)))
        with np.errstate(all="ignore"):
            u, ends = self.scaled(start), self.scaled(np.array([self.low, self.high]))
        self.limits = np.where(np.isinf(ends) & self.is_log, u + np.array([[-_LOG_RANGE], [_LOG_RANGE]]), ends)
        self.is_bounded = np.isfinite(ends)

    def _check_what_is_fixed(self) -> None:
        """Refuse an impossible argument that no value can mend, such as a denominator in the data."""
        rows = np.zeros((len(self.data.times), self.parameters.model.width))
        epochs = [(0, self.parameters.starting_at(float(self.data.times[0])))]
        faults = [
            column.fault(k, column.pick(column.quantity(epochs, name, self.data.times, rows)))
            for column in self.data.columns
            for k, name in enumerate(column.arguments)
            if column.span and name not in self._varying
        ]
        if any(faults):
            raise spec_error(self.parameters.model.checked.source, filter(None, faults))

    def check_start(self) -> None:
        """Say why the run from the starting values fails, or gives an impossible argument, if it does."""
        pairs = zip(self.data.columns, self.predict(self.start), strict=True)
        faults = [c.fault(k, values, " at the starting values") for c, given in pairs for k, values in enumerate(given)]
        if any(faults):
            raise spec_error(self.parameters.model.checked.source, filter(None, faults))

    def scaled(self, values: Floats) -> Floats:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1.0)), values / self.unit)

    def values(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(u), u * self.unit)

    def _overrides(self, sets: Floats) -> dict[str, Override]:
        return {name: [(at, sets[:, own].T)] for name, (own, at) in self._places.items()}

    def at(self, values: Floats) -> ParameterSet:
        return self.parameters.changed(self._overrides(values[None]))

    @cached_property
    def _solver(self) -> batches.Solver:
        return batches.Solver(self.parameters, self.data, self.options)

    def batch(self, sets: Floats, threads: int = 1) -> batches.Batch:
        """Each set is a row, with a value for each of `names`."""
        spreads = sets[:, len(self.free) :].T
        return self._solver(self._overrides(sets), spreads, threads)

    def log_likelihoods(self, sets: Floats, threads: int = 1) -> Floats:
        """It is -inf for a set whose run fails, and `batch` has the reasons."""
        return self.batch(sets, threads).log_likelihoods

    def simulation(self, values: Floats) -> Simulation:
        return Simulation(self.at(values), self.data.times, self.options).solve()

    def predict(self, values: Floats) -> Arguments:
        run = self.simulation(values)
        return self.data.predicted(run.epochs, run.out)

    def distributions(self, values: Floats, spreads: list[float]) -> Distributions:
        return self.data.given(self.predict(values), spreads)

    def sensitivities(self, values: Floats, at: Distributions, chosen: Bools | None = None) -> Sensitivities:
        by_values = self._by_values(self._derivatives(values, chosen))
        locations, spreads = [], [by_values[0][0][:0]]
        for (family, _, given), own in zip(at.each(), by_values, strict=True):
            slopes = family.location_derivatives(*given)
            locations.append(np.sum([slope[:, None] * each for slope, each in zip(slopes, own, strict=False)], axis=0))
            if len(own) > len(slopes):
                spreads.append(np.sqrt(family.spread_information(*given))[:, None] * own[-1])
        return Sensitivities(np.vstack(locations), np.vstack(spreads), _chained(at.scores(), by_values))

    def _derivatives(self, values: Floats, chosen: Bools | None = None) -> sensitivity.Derivatives:
        free = self.free if chosen is None else [self.free[k] for k in np.flatnonzero(chosen)]
        directions = sensitivity.width(self.parameters.model, len(self.free))  # the same for any few, to compile once
        found = sensitivity.derivatives(self.at(values), self.data.times, self.options, free, directions)
        self.is_exact &= found.exact
        return found

    def _by_values(self, derivatives: sensitivity.Derivatives) -> Arguments:
        """The derivatives of each argument that the model gives, as observation × value."""
        found = [[derivatives(name, column.quantity) for name in column.arguments] for column in self.data.columns]
        pairs = zip(self.data.columns, found, strict=True)
        return [[column.pick(each, each.shape[-1]) for each in own] for column, own in pairs]

    def score(self, values: Floats, spreads: list[float]) -> Floats:
        """The gradient of the log-likelihood, by each of `names`."""
        scores, by_values = self._by_adjoint(values, spreads) or self._by_tangents(values, spreads)
        pairs = zip(self.data.columns, scores, strict=True)
        return np.append(by_values, [own[-1].sum() for column, own in pairs if column.has_own_spread])

    def _by_tangents(self, values: Floats, spreads: list[float]) -> tuple[Arguments, Floats]:
        """The gradient by the arguments, and by the values."""
        derivatives = self._derivatives(values)
        predicted = self.data.predicted(*run) if (run := derivatives.beside()) else self.predict(values)
        scores = self.data.given(predicted, spreads).scores()
        return scores, _chained(scores, self._by_values(derivatives))

    def _by_adjoint(self, values: Floats, spreads: list[float]) -> tuple[Arguments, Floats] | None:
        """The same, unless the tangents are the quicker, or only they can follow the run."""
        scores: Arguments = []

        def weigh(run: Simulation) -> tuple[Arguments, Arguments]:
            at = self.data.given(self.data.predicted(run.epochs, run.out), spreads)
            scores[:] = at.scores()
            return at.arguments, scores

        if len(self.free) < _MANY or not (gradient := adjoint.of(self.parameters.model, tuple(self._places))):
            return None
        try:
            found = gradient(self.at(values), self.data, self.options, self.free, weigh)
        except (SolveError, TooStiff):
            return None
        return (scores, found) if np.isfinite(found).all() else None

    def values_by_u(self, u: Floats) -> Floats:
        """The derivative of each value by its u."""
        return np.where(self.is_log, self.values(u), self.unit)

    def _tried(self, values: Floats, spreads: list[float] | None = None) -> tuple[Distributions, list[float]] | None:
        """The distributions, by default with the best spreads, unless the likelihood is 0."""
        with suppress(StdlangError):
            predicted = self.predict(values)
            if all(np.isfinite(given).all() for given in predicted):
                spreads = self.data.best_spreads(predicted) if spreads is None else spreads
                if (at := self.data.given(predicted, spreads)).log_likelihood() > -np.inf:
                    return at, spreads
        self.failures.append(values)
        return None

    def reason(self, values: Floats) -> str:
        """Why the likelihood is 0 at these free values."""
        try:
            predicted = self.predict(values)
        except StdlangError as error:
            return str(error)
        return self.data.reason(predicted, self.data.given(predicted, [1.0] * len(self.spread_names)).log_densities())

    def maximise(self, u: Floats, chosen: Bools | None = None) -> Optimum | None:
        """From u, moving only the chosen values. The spreads and the values are improved in turn."""
        chosen = np.ones(len(u), bool) if chosen is None else chosen
        u = np.clip(u, *self.limits)
        before, converged = -np.inf, True
        first, *others = self.data.columns
        needs_one_round = not others and len(first.arguments) == 1 and first.family.spread_is_scale
        try:
            for _ in range(_MOST_ROUNDS):
                if not (found := self._tried(self.values(u))):
                    return None
                at, spreads = found
                total = at.log_likelihood()
                settled = needs_one_round and before > -np.inf
                if total - before < _LEAST_GAIN or settled or not chosen.any():
                    break
                before = total
                u, converged = self._least_squares(u, chosen, spreads, at)
        except (StdlangError, ValueError, np.linalg.LinAlgError):
            return None
        return Optimum(u, spreads, total, converged)

    def _least_squares(self, u: Floats, chosen: Bools, spreads: list[float], at: Distributions) -> tuple[Floats, bool]:
        """Fisher's scoring, in scipy's trust region.

        Where the model gives more than a mean, the deviance is not all of the likelihood. One more residual then makes
        the squares add up to a constant less twice the log-likelihood, and its row makes their gradient the true one.
        """
        r = at.deviance_residuals()  # `at`, r and `rest` are for the last point, where scipy asks for the Jacobian
        rest = np.empty(0)
        has_rest = any(len(column.arguments) > 1 for column in self.data.columns)
        constant = 2 * at.log_likelihood() + 2 * r @ r + _HEADROOM * len(r)
        padding = np.zeros(sum(len(c.rows) for c in self.data.columns if c.span and c.family.spread) + chosen.sum())
        centre = u[chosen] - _FIRST_STEP  # scipy's first step is as long as its start is far from 0

        def whole(x: Floats) -> Floats:
            full = u.copy()
            full[chosen] = x + centre
            return full

        def residuals(x: Floats) -> Floats:
            nonlocal at, r, rest
            if not (found := self._tried(self.values(whole(x)), spreads)):
                return np.full(len(r) + len(rest) + len(padding), np.inf)
            at = found[0]
            r = at.deviance_residuals()
            if has_rest:
                rest = np.sqrt([constant - 2 * at.log_likelihood() - r @ r])
            return np.concatenate([r, rest, padding])

        def jacobian(x: Floats) -> Floats:
            variance = at.variances()
            weights = np.where(np.abs(r) > _SMALL_RESIDUAL, -at.errors() / (variance * r), variance**-0.5)
            found = self.sensitivities(self.values(whole(x)), at, chosen)
            of_r = np.nan_to_num(found.locations * weights[:, None])
            of_rest = -(found.score + r @ of_r) / rest[:, None]
            weighted = np.nan_to_num(np.vstack([of_r, of_rest, found.spreads]) * self.values_by_u(whole(x))[chosen])
            # A row holds each value that has no effect still. At less than full rank, scipy always takes its longest
            # step, which can carry the other values past their optimum.
            return np.vstack([weighted, np.diag(~weighted.any(axis=0))])

        bounds = self.limits[:, chosen] - centre
        with np.errstate(all="ignore"):  # residuals may be 0, and so may the singular values that scipy divides by
            found = least_squares(
                residuals,
                np.clip(u[chosen] - centre, *bounds),
                jacobian,
                tuple(bounds),
                ftol=_COST_TOLERANCE,
                xtol=_STEP_TOLERANCE,
                gtol=_GRADIENT_TOLERANCE,
                max_nfev=_MOST_EVALUATIONS,
            )
        return whole(found.x), found.status > 0

    def optima(self, starts: int, seed: int) -> list[Optimum]:
        """From the given values, and from seeded others within the bounds or near them. The best comes first."""
        if len(self.data.values) <= len(self.free):
            few, many = counted(len(self.data.values), "observation"), counted(len(self.free), "value")
            raise SpecError(f"{few} cannot determine {many}. Free fewer, or add data.")
        u = self.scaled(self.start)
        offsets = np.where(self.is_log, _LOG_START_RANGE, 1.0) * np.array([[-1.0], [1.0]])
        ends = np.where(self.is_bounded.all(axis=0), self.limits, np.clip(u + offsets, *self.limits))
        others = designs.sample({str(k): pair for k, pair in enumerate(ends.T)}, max(1, starts - 1), "lhs", seed)
        found = [self.maximise(start) for start in [u, *np.column_stack(list(others.values()))][:starts]]
        if not any(found):
            self.check_start()
            raise SolveError(
                "the fit failed from every start, as the model's values or derivatives were undefined. Give "
                "bounds, or better starting values."
            )
        best = max(optimum.log_likelihood for optimum in found if optimum)
        return sorted(filter(None, found), key=lambda optimum: max(best - optimum.log_likelihood, _TIE))


def _chained(scores: Arguments, by_values: Arguments) -> Floats:
    """The gradient by the values. A column's own spread is not among them."""
    pairs = (pair for column in zip(scores, by_values, strict=True) for pair in zip(*column, strict=False))
    return np.sum([score @ derivatives for score, derivatives in pairs], axis=0)
