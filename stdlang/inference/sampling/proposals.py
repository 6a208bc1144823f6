"""A heavy-tailed mixture that is fitted to a cloud of points, and moves that are reversible with respect to it.

Each component is a Student's t distribution behind a transport map. A move either draws afresh from the mixture, or is
a preconditioned Crank-Nicolson step within one component. For both, Hastings's ratio is that of the mixture's density.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.inference.sampling import transport
from stdlang.inference.sampling.transport import Cloud, Transport

_LEAST_FREEDOM = 4  # degrees, which grow with the number of values so that the tails cost about the same for any
_WIDE_SHARE, _WIDENING = 0.08, 1.6  # of a plain component that covers what the others have missed
_DEEPEST = 4  # splits, for at most 16 components
_LEAST_POINTS, _POINTS_PER_VALUE = 8, 2  # that a component is fitted to
_LEAST_GAIN = 0.03  # in mean log density, for a split to be worth the time that it adds to each move


def _freedom(k: int) -> int:
    return _LEAST_FREEDOM + 2 * k // 3


def _log_sum(terms: Floats) -> Floats:
    return np.logaddexp.reduce(terms, axis=0)


def _choices(chances: Floats, random: np.random.Generator) -> Ints:
    """A row for each column."""
    totals = chances.cumsum(axis=0)
    return (totals < random.random(totals.shape[1]) * totals[-1]).sum(axis=0)


class Mixture(NamedTuple):
    shares: Floats
    maps: list[Transport]

    def _components(self, points: Floats) -> tuple[Floats, Floats]:
        """By component, the points' images and their log densities, less a constant."""
        images, determinants = map(np.array, zip(*(own.forward(points) for own in self.maps), strict=True))
        k = points.shape[1]
        kernel = -(_freedom(k) + k) / 2 * np.log1p((images**2).sum(axis=2) / _freedom(k))
        return images, np.log(self.shares)[:, None] + determinants + kernel

    def log_density(self, points: Floats) -> Floats:
        return _log_sum(self._components(points)[1])

    def propose(self, points: Floats, steps: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        """New points, and the log of Hastings's ratio. A step of 1 is a fresh draw, and one of 0 stays still."""
        (n, k), is_fresh = points.shape, steps == 1
        images, densities = self._components(points)
        before = _log_sum(densities)
        chosen = _choices(np.where(is_fresh, self.shares[:, None], np.exp(densities - before)), random)
        here = np.where(is_fresh[:, None], 0.0, images[chosen, np.arange(n)])
        # A t distribution is a normal one with a random variance, which a local step draws given the point.
        freedom = np.where(is_fresh, _freedom(k), _freedom(k) + k)
        variances = (_freedom(k) + (here**2).sum(axis=1)) / random.chisquare(freedom)
        noise = (steps * np.sqrt(variances))[:, None] * random.standard_normal((n, k))
        there = np.sqrt(1 - steps**2)[:, None] * here + noise
        proposed = np.empty_like(points)
        for component in np.unique(chosen):
            proposed[chosen == component] = self.maps[component].inverse(there[chosen == component])
        return proposed, before - self.log_density(proposed)


def joined(mixtures: Sequence[Mixture], shares: Sequence[float]) -> Mixture:
    scaled = [share * mixture.shares for mixture, share in zip(mixtures, shares, strict=True)]
    return Mixture(np.concatenate(scaled), [own for mixture in mixtures for own in mixture.maps])


def _halves(cloud: Cloud, whole: Transport) -> Bools:
    """The cut across one coordinate, plain or whitened, that explains the most of its variance (Otsu's method)."""
    offsets = cloud.points - whole.centre
    axes = np.column_stack([offsets / np.linalg.norm(whole.factor, axis=0), offsets @ whole.whitener])
    order = axes.argsort(axis=0)
    ranked, weights = np.take_along_axis(axes, order, axis=0), cloud.weights[order]
    below, moment = weights.cumsum(axis=0), (weights * ranked).cumsum(axis=0)
    least = (_LEAST_POINTS + _POINTS_PER_VALUE * len(whole.centre)) / cloud.size
    explained = moment**2 / np.where((least < below) & (below < 1 - least), below * (1 - below), np.inf)
    if not explained.any():
        return np.zeros(len(axes), bool)
    row, axis = np.unravel_index(explained.argmax(), explained.shape)
    return axes[:, axis] > ranked[row, axis]


def _score(mixture: Mixture, cloud: Cloud) -> float:
    """The mean log density to be expected at new points, by Akaike's criterion."""
    penalty = sum(own.coefficients for own in mixture.maps) / cloud.size
    return float(cloud.weights @ mixture.log_density(cloud.points)) - penalty


def _split(cloud: Cloud, leading: Bools, depth: int) -> Mixture:
    """One component, or those of the cloud's two halves if they fit it better."""
    whole = Mixture(np.ones(1), [transport.fitted(cloud, leading)])
    if not depth or not (upper := _halves(cloud, whole.maps[0])).any():
        return whole
    parts = [cloud.part(upper), cloud.part(~upper)]
    shares = [part.size / cloud.size for part in parts]
    halves = joined([_split(part, leading, 0) for part in parts], shares)
    if _score(halves, cloud) < _score(whole, cloud) + _LEAST_GAIN:
        return whole
    return joined([_split(part, leading, depth - 1) for part in parts], shares)


def fitted(cloud: Cloud, leading: Bools) -> Mixture:
    plain = transport.affine(cloud, leading)
    wide = Mixture(np.ones(1), [plain._replace(factor=plain.factor * _WIDENING, whitener=plain.whitener / _WIDENING)])
    return joined([_split(cloud, leading, _DEEPEST), wide], [1 - _WIDE_SHARE, _WIDE_SHARE])
