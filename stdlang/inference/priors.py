"""The joint prior of some of a model's values. A prior's arguments may depend on the other values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from stdlang.base.arrays import Floats
from stdlang.base.errors import Diagnostic, SpecError, listing, spec_error
from stdlang.inference.sensitivity import Free
from stdlang.ir.checked import Prior
from stdlang.ir.distributions import PRIORS
from stdlang.ir.interpreter import Override
from stdlang.runtime.parameter_set import ParameterSet


class _Family(NamedTuple):
    """Functions of the value, or of a probability, and then of the family's arguments.

    They are written out because a sampler calls them at every step, and scipy.stats is slow to call and to import.
    """

    log_density: Callable[..., Floats]
    quantile: Callable[..., Floats]
    support: Callable[..., tuple[Floats | float, Floats | float]]


def _normal(x: Floats, mean: Floats, sd: Floats) -> Floats:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)


def _gamma(x: Floats, shape: Floats | float, rate: Floats) -> Floats:
    return special.xlogy(shape - 1, x) - rate * x + shape * np.log(rate) - special.gammaln(shape)


_FAMILIES = {
    "normal": _Family(_normal, lambda u, mean, sd: mean + sd * special.ndtri(u), lambda *_: (-np.inf, np.inf)),
    "lognormal": _Family(
        lambda x, mean, sd: _normal(np.log(x), mean, sd) - np.log(x),
        lambda u, mean, sd: np.exp(mean + sd * special.ndtri(u)),
        lambda *_: (0.0, np.inf),
    ),
    "uniform": _Family(
        lambda x, low, high: -np.log(high - low),
        lambda u, low, high: low + u * (high - low),
        lambda low, high: (low, high),
    ),
    "beta": _Family(
        lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b),
        lambda u, a, b: special.betaincinv(a, b, u),
        lambda *_: (0.0, 1.0),
    ),
    "gamma": _Family(_gamma, lambda u, shape, rate: special.gammaincinv(shape, u) / rate, lambda *_: (0.0, np.inf)),
    "exponential": _Family(
        lambda x, rate: _gamma(x, 1.0, rate), lambda u, rate: -np.log1p(-u) / rate, lambda *_: (0.0, np.inf)
    ),
}


class _Part(NamedTuple):
    """The free values that one line of the spec covers."""

    prior: Prior
    columns: list[int]  # their places among the free values
    rows: list[int]  # and among the line's elements
    is_dependent: bool  # its arguments read other free values


@dataclass(frozen=True)
class Priors:
    """Arrays of values have a row for each set, and a column for each of `free`."""

    parameters: ParameterSet
    free: list[Free]
    parts: list[_Part]

    @staticmethod
    def of(parameters: ParameterSet, free: Sequence[Free] | None = None) -> Priors:
        """By default, of all that has a prior. The other values stay as `parameters` has them."""
        model = parameters.model
        chosen = with_prior(parameters) if free is None else list(free)
        if not chosen:
            raise SpecError("the spec has no priors. Add a line such as: prior c ~ lognormal(0.4, 0.3)")
        places = {(item.variable.name, item.element): k for k, item in enumerate(chosen)}
        varying = model.equations.depending_on(name for name, _ in places)
        parts = []
        for prior in model.checked.priors:
            if rows := [row for row, element in enumerate(prior.elements) if (prior.name, element) in places]:
                columns = [places.pop((prior.name, prior.elements[row])) for row in rows]
                parts.append(_Part(prior, columns, rows, not varying.isdisjoint(prior.arguments)))
        if places:
            label = chosen[min(places.values())].label
            raise SpecError(f"'{label}' has no prior. Add a line such as: prior {label} ~ lognormal(0, 1)")
        found = Priors(parameters, chosen, parts)
        found._check_arguments()
        return found

    @property
    def are_independent(self) -> bool:
        return not any(part.is_dependent for part in self.parts)

    def _arguments(self, part: _Part, values: Floats | None = None) -> list[Floats]:
        """Each has a row for each set, or one for all."""
        parameters = self.parameters
        if part.is_dependent and values is not None:
            overrides: dict[str, Override] = {}
            for k, item in enumerate(self.free):
                overrides.setdefault(item.variable.name, []).append(([item.element], values[None, :, k]))
            parameters = parameters.changed(overrides)
        size = len(part.prior.elements)
        return [parameters.get(name).reshape(size, -1)[part.rows].T for name in part.prior.arguments]

    def _each(self) -> Iterator[tuple[_Part, int, list[float]]]:
        """For each free value, its place and the arguments of its prior, with the other values as they start."""
        for part in self.parts:
            arguments = np.array([argument[0] for argument in self._arguments(part)])
            yield from ((part, k, arguments[:, j].tolist()) for j, k in enumerate(part.columns))

    def _error(self, part: _Part, message: str, hint: str) -> SpecError:
        return spec_error(self.parameters.model.checked.source, [Diagnostic("E503", message, part.prior.span, hint)])

    def _check_arguments(self) -> None:
        for part, k, values in self._each():
            for argument, value in zip(PRIORS[part.prior.family], values, strict=True):
                if not argument.allows(value):
                    message = f"in the prior of {self.free[k].label}, the {argument.name} is {value:g}"
                    raise self._error(part, message, f"it must be {argument.rule}")
            low, high = _FAMILIES[part.prior.family].support(*values)
            if low >= high:
                message = f"the prior of {self.free[k].label} runs from {low:g} to {high:g}"
                raise self._error(part, message, "its low end must be below its high end")

    @property
    def texts(self) -> list[str]:
        """Such as "lognormal(0.4, 0.3)", or "normal, given mu" if the arguments depend on other free values."""
        found, equations = [""] * len(self.free), self.parameters.model.equations
        reach = {name: equations.depending_on([name]) for name in dict.fromkeys(x.variable.name for x in self.free)}
        for part, k, values in self._each():
            read = [name for name, reached in reach.items() if not reached.isdisjoint(part.prior.arguments)]
            rest = f", given {listing(read)}" if read else f"({', '.join(f'{v:g}' for v in values)})"
            found[k] = part.prior.family + rest
        return found

    @property
    def support(self) -> Floats:
        """A row of (low, high) for each value. Ends that depend on other free values are left open."""
        found = np.empty((len(self.free), 2))
        for part, k, values in self._each():
            is_open = part.is_dependent and part.prior.family == "uniform"
            found[k] = (-np.inf, np.inf) if is_open else _FAMILIES[part.prior.family].support(*values)
        return found

    def log_densities(self, values: Floats) -> Floats:
        """Of each value, given the others. Outside the support, or with arguments that are not allowed, it is -inf."""
        found = np.empty(values.shape)
        with np.errstate(all="ignore"):
            for part in self.parts:
                family, x = _FAMILIES[part.prior.family], values[:, part.columns]
                arguments = self._arguments(part, values)
                low, high = family.support(*arguments)
                inside = (low <= x) & (x <= high)
                for rule, argument in zip(PRIORS[part.prior.family], arguments, strict=True):
                    inside &= (rule.low < argument) & (argument < rule.high)
                density = family.log_density(x, *arguments)
                found[:, part.columns] = np.where(inside & np.isfinite(density), density, -np.inf)
        return found

    def log_density(self, values: Floats) -> Floats:
        return self.log_densities(values).sum(axis=1)

    def from_unit(self, u: Floats) -> Floats:
        """The values at these quantiles, each given those before it. Uniform numbers become draws from the prior."""
        values = np.ones(u.shape)
        with np.errstate(all="ignore"):
            for part in self.parts:
                quantile = _FAMILIES[part.prior.family].quantile
                values[:, part.columns] = quantile(u[:, part.columns], *self._arguments(part, values))
        return values

    def check_start(self, values: Floats) -> None:
        """Refuse one set of values if any lies outside its prior's support. The ends belong to it."""
        for part in self.parts:
            ends = _FAMILIES[part.prior.family].support(*self._arguments(part, values[None]))
            low, high = (np.broadcast_to(end, (1, len(part.columns)))[0] for end in ends)
            for j, k in enumerate(part.columns):
                if not low[j] <= values[k] <= high[j]:
                    message = f"{self.free[k].label} starts at {values[k]:g}, which its prior rules out"
                    raise self._error(part, message, f"start it from {low[j]:g} to {high[j]:g}, or change the prior")


def with_prior(parameters: ParameterSet) -> list[Free]:
    """Every value that has a prior, in the order of the spec."""
    checked = parameters.model.checked
    found = []
    for prior in sorted(checked.priors, key=lambda prior: prior.span):
        variable = checked.equations.variables[prior.name]
        found += [Free(variable.element(k), variable, k) for k in prior.elements]
    return found
