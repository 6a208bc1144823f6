"""Maximum likelihood, as least squares on deviance residuals with exact sensitivities."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, SpecError, StdlangError, listing
from stdlang.base.wording import counted
from stdlang.ensembles import designs
from stdlang.inference import adjoint, sensitivity
from stdlang.inference.likelihoods import FAMILIES
from stdlang.inference.observations import Data
from stdlang.inference.sensitivity import Free
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.events import Epoch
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


class Optimum(NamedTuple):
    u: Floats
    spreads: list[float]
    log_likelihood: float
    converged: bool


class Problem:
    """The optimiser works on u: the logarithm of a value that is positive, and otherwise the value in its own units."""

    def __init__(
        self,
        parameters: ParameterSet,
        data: Data,
        free: list[Free],
        bounds: Sequence[Sequence[float | None]],
        likelihood: str,
        options: Options,
    ) -> None:
        if likelihood not in FAMILIES:
            raise SpecError(f"the likelihood is one of {listing(FAMILIES)}, not {likelihood!r}.")
        self.parameters = parameters
        self.data = data
        self.free = free
        self.options = options
        self.family = FAMILIES[likelihood]
        self.y = np.concatenate([column.values for column in data.columns])
        self.cuts = np.cumsum([len(column.values) for column in data.columns])[:-1]
        self._slices = [slice(*ends) for ends in itertools.pairwise([0, *self.cuts.tolist(), len(self.y)])]
        self.is_exact = True
        self._places: dict[str, tuple[list[int], list[int]]] = {}  # each variable's free values, and their elements
        for k, item in enumerate(free):
            own, elements = self._places.setdefault(item.variable.name, ([], []))
            own.append(k)
            elements.append(item.element)
        if self.family.counts and self.y.min() < 0:
            raise SpecError(
                f"the {likelihood} likelihood is for counts, but the data hold {self.y.min():g}. Use the normal one."
            )
        low = np.array([-np.inf if pair[0] is None else pair[0] for pair in bounds], float)
        high = np.array([np.inf if pair[1] is None else pair[1] for pair in bounds], float)
        if not (low < high).all():
            raise SpecError("each pair of bounds is (low, high), with low below high.")
        start = np.array([item.value(parameters, float(data.times[0])) for item in free])
        inside = np.where(
            np.isfinite(high - low),
            0.5 * (np.nan_to_num(low, neginf=0) + np.nan_to_num(high, posinf=0)),
            np.clip(start, low, high),
        )
        self.start = start = np.where((low <= start) & (start <= high), start, inside)
        is_compartment = np.array([item.variable.kind == "state" and not item.variable.signed for item in free])
        self.is_log = (start > 0) & ((low >= 0) | np.isinf(low))
        self.low = np.where(np.isinf(low) & (self.is_log | is_compartment), 0.0, low)
        self.high = high
        self.unit = np.where(np.isfinite(high - low), high - low, np.where(start == 0, 1.0, np.abs(start)))
        with np.errstate(all="ignore"):
            u, ends = self.scaled(start), self.scaled(np.array([self.low, self.high]))
        self.limits = np.where(np.isinf(ends) & self.is_log, u + np.array([[-_LOG_RANGE], [_LOG_RANGE]]), ends)
        self.is_bounded = np.isfinite(ends)

    def scaled(self, values: Floats) -> Floats:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1.0)), values / self.unit)

    def values(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(u), u * self.unit)

    def at(self, values: Floats) -> ParameterSet:
        return self.parameters.changed({name: [(at, values[own, None])] for name, (own, at) in self._places.items()})

    def simulation(self, values: Floats) -> Simulation:
        return Simulation(self.at(values), self.data.times, self.options).solve()

    def predict(self, values: Floats) -> Floats:
        run = self.simulation(values)
        return self._predicted(run.epochs, run.out)

    def _predicted(self, epochs: list[Epoch], rows: Floats) -> Floats:
        found = [column.predicted(epochs, self.data.times, rows) for column in self.data.columns]
        return self.family.mean(np.concatenate(found))

    def sensitivities(self, values: Floats, chosen: Bools | None = None) -> Floats:
        """The derivatives of the predictions by the values."""
        return self._by_values(self._derivatives(values, chosen))

    def _derivatives(self, values: Floats, chosen: Bools | None = None) -> sensitivity.Derivatives:
        free = self.free if chosen is None else [self.free[k] for k in np.flatnonzero(chosen)]
        directions = sensitivity.width(self.parameters.model, len(self.free))  # the same for any few, to compile once
        found = sensitivity.derivatives(self.at(values), self.data.times, self.options, free, directions)
        self.is_exact &= found.exact
        return found

    def _by_values(self, derivatives: sensitivity.Derivatives) -> Floats:
        columns = [(c, derivatives(c.variable.name, c.quantity)) for c in self.data.columns]
        return np.concatenate([c.pick(found, found.shape[-1]) for c, found in columns])

    def _columns(self, m: Floats, spreads: list[float]) -> Iterator[tuple[Floats, Floats, float]]:
        """Each column's observations, predictions and spread."""
        return ((self.y[cut], m[cut], spread) for cut, spread in zip(self._slices, spreads, strict=True))

    def log_likelihood(self, m: Floats, spreads: list[float]) -> float:
        return float(np.concatenate([self.family.log_density(*column) for column in self._columns(m, spreads)]).sum())

    def variances(self, m: Floats, spreads: list[float]) -> Floats:
        return np.concatenate([self.family.variance(own, spread) for _, own, spread in self._columns(m, spreads)])

    def deviance_residuals(self, m: Floats, spreads: list[float]) -> Floats:
        deviances = np.concatenate([self.family.deviance(*column) for column in self._columns(m, spreads)])
        return np.sign(m - self.y) * np.sqrt(np.maximum(deviances, 0))

    def score(self, values: Floats, spreads: list[float]) -> Floats:
        """The gradient of the log-likelihood: by the values, and then by the spreads if the family has them."""
        m, by_values = self._by_adjoint(values, spreads) or self._by_tangents(values, spreads)
        by_spreads = [self.family.spread_score(*column).sum() for column in self._columns(m, spreads)]
        return np.append(by_values, by_spreads) if self.family.spread else by_values

    def _by_tangents(self, values: Floats, spreads: list[float]) -> tuple[Floats, Floats]:
        """The predictions, and the gradient by the values."""
        derivatives = self._derivatives(values)
        m = self._predicted(*run) if (run := derivatives.beside()) else self.predict(values)
        return m, (self.y - m) / self.variances(m, spreads) @ self._by_values(derivatives)

    def _by_adjoint(self, values: Floats, spreads: list[float]) -> tuple[Floats, Floats] | None:
        """The same, unless the tangents are the quicker, or only they can follow the run."""
        m = np.empty(0)

        def weigh(run: Simulation) -> tuple[Floats, Floats]:
            nonlocal m
            m = self._predicted(run.epochs, run.out)
            return m, (self.y - m) / self.variances(m, spreads)

        if len(self.free) < _MANY or not (gradient := adjoint.of(self.parameters.model, tuple(self._places))):
            return None
        try:
            found = gradient(self.at(values), self.data, self.options, self.free, weigh)
        except (SolveError, TooStiff):
            return None
        return (m, found) if np.isfinite(found).all() else None

    def spreads(self, m: Floats) -> list[float]:
        return list(map(self.family.best_spread, np.split(self.y, self.cuts), np.split(m, self.cuts)))

    def values_by_u(self, u: Floats) -> Floats:
        """The derivative of each value by its u."""
        return np.where(self.is_log, self.values(u), self.unit)

    def maximise(self, u: Floats, chosen: Bools | None = None) -> Optimum | None:
        """From u, moving only the chosen values. The spreads and the values are improved in turn."""
        chosen = np.ones(len(u), bool) if chosen is None else chosen
        u = np.clip(u, *self.limits)
        before, converged = -np.inf, True
        try:
            for _ in range(_MOST_ROUNDS):
                m = self.predict(self.values(u))
                if not np.isfinite(m).all():
                    return None
                spreads = self.spreads(m)
                total = self.log_likelihood(m, spreads)
                settled = len(spreads) == 1 and self.family.spread_is_scale and before > -np.inf
                if total - before < _LEAST_GAIN or settled or not chosen.any():
                    break
                before = total
                u, converged = self._least_squares(u, chosen, spreads)
        except (StdlangError, ValueError, np.linalg.LinAlgError):
            return None
        return Optimum(u, spreads, total, converged)

    def _least_squares(self, u: Floats, chosen: Bools, spreads: list[float]) -> tuple[Floats, bool]:
        m = r = np.empty(0)  # the predictions and residuals at the last point, where scipy asks for the Jacobian
        centre = u[chosen] - _FIRST_STEP  # scipy's first step is as long as its start is far from 0

        def whole(x: Floats) -> Floats:
            full = u.copy()
            full[chosen] = x + centre
            return full

        def residuals(x: Floats) -> Floats:
            nonlocal m, r
            try:
                m = self.predict(self.values(whole(x)))
            except StdlangError:
                return np.full(len(self.y) + len(x), np.inf)
            r = self.deviance_residuals(m, spreads)
            return np.append(r, np.zeros(len(x)))

        def jacobian(x: Floats) -> Floats:
            variance = self.variances(m, spreads)
            weights = np.where(np.abs(r) > _SMALL_RESIDUAL, (m - self.y) / (variance * r), variance**-0.5)
            by_u = self.sensitivities(self.values(whole(x)), chosen) * self.values_by_u(whole(x))[chosen]
            weighted = np.nan_to_num(by_u * weights[:, None])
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
        if len(self.y) <= len(self.free):
            raise SpecError(
                f"{counted(len(self.y), 'observation')} cannot determine {counted(len(self.free), 'value')}. Free "
                "fewer, or add data."
            )
        u = self.scaled(self.start)
        offsets = np.where(self.is_log, _LOG_START_RANGE, 1.0) * np.array([[-1.0], [1.0]])
        ends = np.where(self.is_bounded.all(axis=0), self.limits, np.clip(u + offsets, *self.limits))
        others = designs.sample({str(k): pair for k, pair in enumerate(ends.T)}, max(1, starts - 1), "lhs", seed)
        found = [self.maximise(start) for start in [u, *np.column_stack(list(others.values()))][:starts]]
        if not any(found):
            self.predict(self.start)
            raise SolveError(
                "the fit failed from every start, as the model's values or derivatives were undefined. Give "
                "bounds, or better starting values."
            )
        best = max(optimum.log_likelihood for optimum in found if optimum)
        return sorted(filter(None, found), key=lambda optimum: max(best - optimum.log_likelihood, _TIE))
