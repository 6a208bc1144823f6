"""R0 by the next-generation matrix F V⁻¹ (van den Driessche and Watmough), and what goes with it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary, delays, disease_free, faces, proportions, settle, spectrum
from stdlang.analysis.dynamics.direction import NEAR
from stdlang.analysis.dynamics.field import DENSE_STATES
from stdlang.analysis.dynamics.matrices import Bordered, Matrix, as_array
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import SolveError, listing
from stdlang.runtime.compiled import Compiled

_INFINITE = 1e25  # typical rates: this stands for an infinite derivative
_NO_EXIT, _NEGATIVE = (
    1e-14,
    1e-9,
)  # of the largest entry: a rate of leaving that is 0, and of infection that is below it
_ARPACK = {"ncv": 12, "tol": 1e-12, "maxiter": 300}  # the dominant eigenvalue usually stands well apart
_DIFFERENCE, _DIGITS = 1e-5, 8  # the relative step of an elasticity, and the decimals that it leaves right
_NOTHING = 1e-80  # an R0 below this is the trace of the rare infection at which the derivatives are taken
_AT_THRESHOLD, _NO_GROWTH = 1e-6, 1e-9  # an R0 this near 1, or so few typical rates of growth, decides nothing
_FEW_INFECTED = 40  # classes, whose eigenvalues cost no more than R0 itself
_SECOND_ORDER = NEAR**0.5  # of the largest rate: a smaller one is of the order of the infection, and tends to 0 with it
_NO_SHARE = 1e-12  # the eigenvectors are known no better, so a smaller share cannot be told from none
_LISTED = 12  # elements of a grouped parameter that get an elasticity each


class Generation(NamedTuple):
    """`shares` is each infected state's part in R0, as the source of the next generation.

    If the population grows or declines exponentially, `population_growth` is its rate, and `state` has the
    proportions that it settles on, at the initial size.
    """

    r0: float
    state: Floats
    shares: Floats
    population_growth: float | None = None

    @property
    def reported_state(self) -> Floats:
        return self.state if self.population_growth is None else self.state / self.state.sum()


def growth_rate(system: System, y: Floats) -> float:
    """The exponential rate at which the infection grows while it is rare."""
    if system.model.checked.lagged and system.n <= DENSE_STATES:
        return float(delays.roots(system, y, system.model.infected)[0].real.max())
    rate = float(spectrum.leading(system, boundary.jacobian(system, y), system.model.infected)[0][0].real)
    return np.inf if rate > _INFINITE * system.rate else rate


def free_state(system: System) -> Floats:
    """The disease-free state; where there is none, the error says what holds instead."""
    try:
        return disease_free.checked(system)
    except disease_free.NoDiseaseFree as error:
        if error.state is None or not error.state.any():
            raise
        own = system.rates(error.state).sum() / error.state.sum()
        raise SolveError(
            f"{error} So R0 is not defined. In the initial population, a rare infection grows at the rate "
            f"{growth_rate(system, error.state):.8g}, and the population itself at {own:.8g}; the prevalence "
            "rises if the first is the larger."
        ) from None


def reference_state(system: System) -> tuple[Floats, float | None]:
    """The disease-free state; or the proportions of a population that grows or declines, with its rate of growth."""
    if trend := proportions.trend(system):
        return disease_free.checked(trend.system) * system.start[~system.model.accumulators].sum(), trend.growth_rate
    return free_state(system), None


def generation(system: System, y: Floats | None = None, with_shares: bool = False) -> Generation:
    """At the state y, or else at the disease-free one. R0 counts heads, even in a system of proportions."""
    y, growth = reference_state(system) if y is None else (y, None)
    if growth is not None:
        return _at(system, y, 0.0, with_shares)._replace(population_growth=growth)
    return _at(system, y, -proportions.growth_rate(system, y) if system.model.is_in_proportions else 0.0, with_shares)


def checked(system: System, with_shares: bool = False) -> Generation:
    """R0 at the disease-free state, with a warning unless it is above 1 exactly if a rare infection grows there."""
    found = generation(system, with_shares=with_shares)
    if abs(found.r0 - 1) > _AT_THRESHOLD and np.isfinite(found.r0) and not _surely_agrees(system, found):
        with system.quietly():
            rate = growth_rate(system, found.state)
        if rate * np.sign(found.r0 - 1) < -_NO_GROWTH * system.rate:
            system.warn(
                "W228",
                f"R0 is {found.r0:.8g}, and yet a rare infection {'grows' if rate > 0 else 'declines'} at the "
                f"disease-free state, at the rate {abs(rate):.8g}. So R0 is not the threshold here",
            )
    return found


def _surely_agrees(system: System, found: Generation) -> bool:
    """Spares a large model its eigenvalues: -J⁻¹ is positive exactly if the infection declines."""
    infected = system.model.infected
    if system.model.checked.lagged or infected.sum() <= _FEW_INFECTED:
        return False
    try:
        solve = system.field.jacobian(boundary.inside(system, found.state)).resolvent(0.0, infected, system.scale)
        return faces.in_orthant(system, solve(system.scale * infected)) == (found.r0 < 1)
    except np.linalg.LinAlgError:
        return False


def share_threshold(system: System, found: Generation) -> float | None:
    """In a population that grows or declines, the number that is above 1 if the infected share rises while it is small.

    It is infinite if the population declines faster than the infected would with no new infections.
    """
    if found.population_growth is None:
        return None
    try:
        with system.quietly():
            return _at(system, found.state, found.population_growth, False).r0
    except SolveError:
        return np.inf


def _at(system: System, y: Floats, dilution: float, with_shares: bool) -> Generation:
    model = system.model
    if not any(term.infects for term in model.equations.terms):
        state = disease_free.described(system, y)
        raise SolveError(
            f"R0 needs to know which terms are new infections, and {model.checked.name} has no 'infect' flow. "
            f"Write them as infect S -> I : rate. At the disease-free state ({state}) the growth rate of the "
            f"infection is {growth_rate(system, y):.8g}."
        )
    new, whole = boundary.generation_parts(system, y, dilution)
    try:
        if isinstance(new, Bordered):
            r0, shares = _structured(system, new, whole, with_shares)
        else:
            r0, shares = _dense(system, new.array, as_array(whole), with_shares)
    except np.linalg.LinAlgError:
        raise SolveError(
            "R0 is not defined: even without new infections, the infected do not die out. Give each infected "
            "class a way out, and write every new infection with 'infect'. The growth rate at the disease-free "
            f"state is {growth_rate(system, y):.8g}."
        ) from None
    return Generation(0.0 if r0 < _NOTHING else r0, y, shares)


def _dense(system: System, new: Floats, whole: Floats, with_shares: bool) -> tuple[float, Floats]:
    model = system.model
    block = np.ix_(model.infected, model.infected)
    f, shares = new[block], np.zeros(system.n)
    if f.max() > _INFINITE * system.rate:
        return np.inf, shares
    v = f - whole[block]
    if np.linalg.eigvals(v).real.min() <= _NO_EXIT * np.abs(whole[block]).max():
        raise np.linalg.LinAlgError
    if f.min() < -_NEGATIVE * f.max() and not model.densities:
        system.warn(
            "W201", "some new infections have a negative rate at the disease-free state, so R0 is not a threshold"
        )
    matrix = np.linalg.solve(v, f)
    values, vectors = np.linalg.eig(matrix)
    k = values.real.argmax()
    r0 = float(np.abs(values).max())
    _note_strains(system, f, v)
    if with_shares and r0 > 0:
        left_values, left = np.linalg.eig(matrix.T)
        shares[model.infected] = (left[:, left_values.real.argmax()] * vectors[:, k]).real
    return r0, shares


def _note_strains(system: System, f: Floats, v: Floats) -> None:
    """Infections that never give rise to each other have an R0 each. Separate groups are not called strains."""
    model = system.model
    places = np.flatnonzero(model.infected)
    if not are_strains(model, places):
        return
    sizes = np.abs(f) + np.abs(v)
    reach = (sizes > _SECOND_ORDER * sizes.max()) | np.eye(len(f), dtype=bool)
    for _ in range(len(f).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    found = {}
    for members in sorted({tuple(np.flatnonzero(row)) for row in reach & reach.T}):
        block = np.ix_(members, members)
        if (own := np.abs(np.linalg.eigvals(np.linalg.solve(v[block], f[block]))).max()) > 0:
            found[places[members[0]]] = own
    if are_strains(model, np.array(list(found), int)):
        warn_of_strains(system, found)


def warn_of_strains(system: System, found: dict[int, float]) -> None:
    """`found` has the R0 of each, by its first class."""
    each = listing(f"{system.model.element(k)}: {own:.8g}" for k, own in found.items())
    system.warn(
        "W202",
        f"there is no single R0: these strains spread independently, each with its own ({each}). "
        "The largest is given; it says whether any can invade",
    )


def are_strains(model: Compiled, places: Ints) -> bool:
    """Whether these infected classes lie in several compartments, or some compete for the same susceptibles."""
    if len(set(np.searchsorted([model.layout[v.name].stop for v in model.states], places, "right"))) > 1:
        return True
    origins = disease_free.origins(model)[places]
    return len(set(origins[origins >= 0])) < int((origins >= 0).sum())


def _structured(system: System, new: Bordered, whole: Matrix, with_shares: bool) -> tuple[float, Floats]:
    """V⁻¹ F as an operator: a product with F, and a sparse solve."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    infected, scale = system.model.infected, system.scale
    own = new.rows < system.n
    rest = whole.plus(new.rows[own], new.columns[own], -new.values[own])
    solve, times = rest.resolvent(0.0, infected, scale), new.product()
    if not faces.in_orthant(system, solve(scale * infected)):  # V⁻¹ is positive exactly if the infected die out
        raise np.linalg.LinAlgError

    def dominant(apply: Callable[[Floats], Floats]) -> tuple[float, Floats]:
        start = apply(apply(scale * infected))
        if not start.any():
            return 0.0, start
        try:
            operator = LinearOperator((system.n, system.n), apply, dtype=float)
            values, vectors = eigs(operator, 1, which="LR", v0=start, **_ARPACK)
        except ArpackError:
            raise SolveError(
                "the largest eigenvalue of the next-generation matrix did not converge: too many groups have "
                "nearly that value."
            ) from None
        return float(values[0].real), vectors[:, 0].real

    r0, right = dominant(lambda x: solve(times(x * infected)))
    left = dominant(lambda x: times(solve(x, True), True) * infected)[1] if with_shares else 0.0
    return (np.inf if r0 > _INFINITE else r0), left * right


def shares(system: System, found: Generation) -> dict[str, float]:
    """By compartment and group, with the ages added up."""
    model, total = system.model, found.shares.sum()
    named: dict[str, float] = {}
    for variable in (v for v in model.states if v.infected and total):
        part = found.shares[model.layout[variable.name]].reshape(variable.outer_shape) / total
        groups = variable.without_age()
        ages = tuple(k for k, axis in enumerate(variable.axes) if axis.is_age)
        own = part.sum(axis=ages).ravel()
        each = zip(groups.elements(), np.where(np.abs(own) < _NO_SHARE, 0.0, own).tolist(), strict=True)
        named |= itertools.compress(each, variable.carriers.reshape(variable.outer_shape).any(axis=ages).flat)
    return named


def elasticities(system: System, found: Generation) -> dict[str, float]:
    """∂ ln R0 / ∂ ln p, by central differences. A grouped parameter's own entry is for scaling all of it."""
    parameters, named = system.parameters, {}
    is_isolated = not system.laws.count and not proportions.is_homogeneous(system)

    def elasticity(name: str, places: slice | list[int]) -> float:
        values, ends = parameters.get(name).reshape(-1, 1)[places], []
        for factor in (1 - _DIFFERENCE, 1 + _DIFFERENCE):
            moved = system.at(parameters.changed({name: [(places, values * factor)]}))
            near = settle.newton(moved, found.state, ~system.model.infected) if is_isolated else None
            ends.append(generation(moved, near if near is not None and found.state.any() else None).r0)
        return round((ends[1] - ends[0]) / (2 * _DIFFERENCE) / found.r0, _DIGITS) + 0.0

    known = list(system.warnings)
    for label, name, places in elastic_parts(system.model) if 0 < found.r0 < np.inf else ():
        try:
            named[label] = elasticity(name, places)
        except SolveError:
            named[label] = np.nan
    system.warnings[:] = known
    return named


def elastic_parts(model: Compiled) -> Iterator[tuple[str, str, slice | list[int]]]:
    """The label, the parameter and the elements of each that gets an elasticity."""
    for variable in model.equations.of_kind("param"):
        if not variable.hidden:
            yield variable.name, variable.name, slice(None)
            if 1 < variable.size <= _LISTED:
                yield from ((variable.element(k), variable.name, [k]) for k in range(variable.size))
