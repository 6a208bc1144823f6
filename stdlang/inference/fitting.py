"""Maximum likelihood, as least squares on deviance residuals with exact sensitivities."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stdlang.base.errors import SolveError, SpecError, StdlangError, listing
from stdlang.base.wording import counted
from stdlang.ensembles import designs
from stdlang.inference import sensitivity
from stdlang.inference.likelihoods import FAMILIES
from stdlang.inference.observations import Data
from stdlang.inference.sensitivity import Free
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

_REACH = np.log(1e8)  # how far a value without bounds may move from where it starts
_LEVEL = 1e-15  # a gradient that is 0 but for rounding, so that the optimiser has no direction to try


class Optimum(NamedTuple):
    u: Any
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
        bounds: list[Any],
        likelihood: str,
        options: Options,
    ) -> None:
        if likelihood not in FAMILIES:
            raise SpecError(f"the likelihood is one of {listing(FAMILIES)}, not {likelihood!r}.")
        self.parameters, self.data, self.free, self.options, self.family = (
            parameters,
            data,
            free,
            options,
            FAMILIES[likelihood],
        )
        self.y = np.concatenate([column.values for column in data.columns])
        self.cuts = np.cumsum([len(column.values) for column in data.columns])[:-1]
        self.is_exact = True
        if self.family.counts and self.y.min() < 0:
            raise SpecError(
                f"the {likelihood} likelihood is for counts, but the data hold {self.y.min():g}. Use the normal one."
            )
        low, high = (
            np.array([default if pair[k] is None else pair[k] for pair in bounds], float)
            for k, default in enumerate((-np.inf, np.inf))
        )
        if not (low < high).all():
            raise SpecError("each pair of bounds is (low, high), with low below high.")
        start = np.array([item.value(parameters, float(data.times[0])) for item in free])
        inside = np.where(
            np.isfinite(high - low),
            0.5 * (np.nan_to_num(low, neginf=0) + np.nan_to_num(high, posinf=0)),
            np.clip(start, low, high),
        )
        self.start = start = np.where((low <= start) & (start <= high), start, inside)
        is_class = np.array([item.variable.kind == "state" and not item.variable.signed for item in free])
        self.is_log = (start > 0) & ((low >= 0) | np.isinf(low))
        self.low, self.high = np.where(np.isinf(low) & (self.is_log | is_class), 0.0, low), high
        self.unit = np.where(np.isfinite(high - low), high - low, np.where(start == 0, 1.0, np.abs(start)))
        with np.errstate(all="ignore"):
            u, ends = self.scaled(start), self.scaled(np.array([self.low, self.high]))
        self.limits = np.where(np.isinf(ends) & self.is_log, u + np.array([[-_REACH], [_REACH]]), ends)
        self.is_bounded = np.isfinite(ends)

    def scaled(self, values: Any) -> Any:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1.0)), values / self.unit)

    def values(self, u: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(u), u * self.unit)

    def at(self, values: Any) -> ParameterSet:
        overrides: dict[str, Any] = {}
        for item, value in zip(self.free, values, strict=True):
            overrides.setdefault(item.variable.name, []).append(([item.element], np.array([[value]])))
        return self.parameters.changed(overrides)

    def simulation(self, values: Any) -> Simulation:
        return Simulation(self.at(values), self.data.times, self.options).solve()

    def predict(self, values: Any) -> Any:
        run = self.simulation(values)
        found = [column.predicted(run.epochs, run.times, run.out) for column in self.data.columns]
        return self.family.mean(np.concatenate(found))

    def slopes(self, values: Any, chosen: Any = None) -> Any:
        """The derivatives of the predictions by the values."""
        parameters, columns = self.at(values), []
        for k in range(len(self.free)) if chosen is None else np.flatnonzero(chosen):
            derivative, exact = sensitivity.derivative(parameters, self.data.times, self.options, self.free[k])
            self.is_exact &= exact
            columns.append(np.concatenate([c.pick(derivative(c.variable.name, c.quantity)) for c in self.data.columns]))
        return np.column_stack(columns)

    def each(self, method: str, m: Any, spreads: list[float]) -> Any:
        """A method of the family, applied to each column with its own spread."""
        pairs = zip(np.split(self.y, self.cuts), np.split(m, self.cuts), spreads, strict=True)
        function = getattr(self.family, method)
        return np.concatenate(
            [function(own, spread) if method == "variance" else function(y, own, spread) for y, own, spread in pairs]
        )

    def spreads(self, m: Any) -> list[float]:
        return [
            self.family.best_spread(y, own)
            for y, own in zip(np.split(self.y, self.cuts), np.split(m, self.cuts), strict=True)
        ]

    def stretch(self, u: Any) -> Any:
        return np.where(self.is_log, self.values(u), self.unit)

    def climb(self, u: Any, chosen: Any = None) -> Optimum | None:
        """From u, moving only the chosen values. The spreads and the values are improved in turn."""
        chosen = np.ones(len(u), bool) if chosen is None else chosen
        u, before, converged = np.clip(u, *self.limits), -np.inf, True
        try:
            for _ in range(25):
                m = self.predict(self.values(u))
                if not np.isfinite(m).all():
                    return None
                spreads = self.spreads(m)
                total = float(self.each("log", m, spreads).sum())
                settled = len(spreads) == 1 and self.family.spread != "size" and before > -np.inf
                if total - before < 1e-6 or settled or not chosen.any():
                    break
                before = total
                u, converged = self._least_squares(u, chosen, spreads)
        except (StdlangError, ValueError, np.linalg.LinAlgError):
            return None
        return Optimum(u, spreads, total, converged)

    def _least_squares(self, u: Any, chosen: Any, spreads: list[float]) -> tuple[Any, bool]:
        last: dict[str, Any] = {}
        centre = u[chosen] - 0.3  # scipy's first step is as long as its start is far from 0

        def whole(x: Any) -> Any:
            full = u.copy()
            full[chosen] = x + centre
            return full

        def residuals(x: Any) -> Any:
            try:
                m = last["m"] = self.predict(self.values(whole(x)))
            except StdlangError:
                return np.full(len(self.y) + len(x), np.inf)
            with np.errstate(all="ignore"):
                last["r"] = np.sign(m - self.y) * np.sqrt(np.maximum(self.each("deviance", m, spreads), 0))
            return np.append(last["r"], np.zeros(len(x)))

        def jacobian(x: Any) -> Any:
            m, r = last["m"], last["r"]
            variance = self.each("variance", m, spreads)
            weights = np.where(np.abs(r) > 1e-3, (m - self.y) / (variance * np.where(r == 0, 1, r)), variance**-0.5)
            slopes = np.nan_to_num(
                self.slopes(self.values(whole(x)), chosen) * self.stretch(whole(x))[chosen] * weights[:, None]
            )
            # A row holds each value that has no effect still. At less than full rank, scipy always takes its longest
            # step, which can carry the other values past their optimum.
            return np.vstack([slopes, np.diag(~slopes.any(axis=0))])

        bounds = self.limits[:, chosen] - centre
        with np.errstate(all="ignore"):  # scipy divides by singular values, which may be 0
            found = least_squares(
                residuals,
                np.clip(u[chosen] - centre, *bounds),
                jacobian,
                tuple(bounds),
                ftol=1e-11,
                xtol=1e-10,
                gtol=_LEVEL,
                max_nfev=150,
            )
        return whole(found.x), found.status > 0

    def optima(self, starts: int, seed: int) -> list[Optimum]:
        """From the given values and from seeded others: within the bounds, or within a factor of 10. The best comes
        first.
        """
        if len(self.y) <= len(self.free):
            raise SpecError(
                f"{counted(len(self.y), 'observation')} cannot determine {counted(len(self.free), 'value')}. Free "
                "fewer, or add data."
            )
        u = self.scaled(self.start)
        reach = np.where(self.is_log, np.log(10), 1.0) * np.array([[-1.0], [1.0]])
        ends = np.where(self.is_bounded.all(axis=0), self.limits, np.clip(u + reach, *self.limits))
        others = designs.sample({str(k): pair for k, pair in enumerate(ends.T)}, max(1, starts - 1), "lhs", seed)
        found = [self.climb(start) for start in [u, *np.column_stack(list(others.values()))][:starts]]
        if not any(found):
            self.predict(self.start)
            raise SolveError(
                "the fit failed from every start, as the model's values or derivatives were undefined. Give "
                "bounds, or better starting values."
            )
        best = max(optimum.log_likelihood for optimum in found if optimum)
        return sorted(filter(None, found), key=lambda optimum: max(best - optimum.log_likelihood, 1e-4))
