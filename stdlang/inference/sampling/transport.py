"""A triangular transport map, which takes a cloud of points to one that is near the standard normal.

The points are whitened. Each coordinate then has a mean that is a polynomial in the earlier ones, which straightens
a curved ridge, and a log scale that is linear in them, which opens the neck of a funnel.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints

_MOST_IN_PAIRS, _MOST_IN_TRIPLES = 30, 5  # the leading coordinates whose products are tried: some 500 terms at most
_PENALTY = 4.0  # in deviance, that a term must gain beyond what the best of so many would gain by chance
_POINTS_PER_TERM = 4  # with fewer, a regression follows the noise
_COLLINEAR = 1e-9  # a term with no more than this share of its variance unexplained adds only rounding
_JITTER = 1e-12  # of each variance, so that a cloud which is flat in some direction still has a factor
_MARGIN = 1.25  # how far beyond the points the polynomials are trusted; further out they are held level
_SCORING_STEPS = 6  # of Fisher's scoring for a log scale, each limited to a factor of e for each standard deviation


class Cloud(NamedTuple):
    """Points with weights that sum to 1, which are worth `size` independent ones."""

    points: Floats
    weights: Floats
    size: float

    def part(self, chosen: Bools) -> Cloud:
        share = self.weights[chosen].sum()
        return Cloud(self.points[chosen], self.weights[chosen] / share, self.size * share)


class Transport(NamedTuple):
    """`terms` has three coordinates for each product, where -1 stands for the number 1."""

    centre: Floats
    factor: Floats
    whitener: Floats
    limits: Floats
    terms: Ints
    linear: Floats
    curved: Floats
    log_scales: Floats

    @property
    def coefficients(self) -> int:
        k = len(self.centre)
        return k * (k + 1) // 2 + int(np.count_nonzero(self.curved) + np.count_nonzero(self.log_scales[:-1]))

    def _mean_and_log_scale(self, white: Floats) -> tuple[Floats, Floats]:
        held = _with_ones(white, self.limits)
        return _products(held, self.terms) @ self.curved, held @ self.log_scales

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """The points' images, and the log determinant of the map at each."""
        white = (points - self.centre) @ self.whitener
        mean, log_scale = self._mean_and_log_scale(white)
        images = (white - white @ self.linear - mean) * np.exp(-log_scale)
        return images, np.linalg.slogdet(self.whitener)[1] - log_scale.sum(axis=1)

    def inverse(self, images: Floats) -> Floats:
        """Each pass makes at least one more coordinate exact."""
        unmix = np.triu(np.linalg.inv(np.eye(len(self.centre)) - self.linear))
        white = images
        for _ in self.centre:
            mean, log_scale = self._mean_and_log_scale(white)
            white, before = (mean + images * np.exp(log_scale)) @ unmix, white
            if np.array_equal(white, before):
                break
        return self.centre + white @ self.factor


def _with_ones(white: Floats, limits: Floats) -> Floats:
    return np.column_stack([np.clip(white, *limits), np.ones(len(white))])


def _products(held: Floats, terms: Ints) -> Floats:
    return held[:, terms[:, 0]] * held[:, terms[:, 1]] * held[:, terms[:, 2]]


@functools.cache
def _candidates(k: int) -> Ints:
    """The constant comes first. The last coordinate predicts no other."""
    pairs = itertools.combinations_with_replacement(range(min(k - 1, _MOST_IN_PAIRS)), 2)
    triples = itertools.combinations_with_replacement(range(min(k - 1, _MOST_IN_TRIPLES)), 3)
    cubes = ((j, j, j) for j in range(_MOST_IN_TRIPLES, min(k - 1, _MOST_IN_PAIRS)))
    return np.array([(-1, -1, -1), *((-1, *pair) for pair in pairs), *triples, *cubes])


def _jittered(covariance: Floats) -> Floats:
    return covariance + np.diag(_JITTER * (np.diag(covariance) + _JITTER))


def _cholesky(covariance: Floats, leading: Bools) -> Floats:
    """Rows whose products sum to the covariance. The leading coordinates are the first pivots, and then the widest."""
    left = _jittered(covariance)
    waiting, rows = np.ones(len(left), bool), []
    for _ in leading:
        allowed = waiting & leading if (waiting & leading).any() else waiting
        pivot = np.where(allowed, np.diag(left), -np.inf).argmax()
        rows.append(np.where(waiting, left[pivot], 0.0) / np.sqrt(left[pivot, pivot]))
        left = left - np.outer(rows[-1], rows[-1])
        waiting[pivot] = False
    return np.array(rows)


def _threshold(candidates: int) -> float:
    return _PENALTY + 2 * np.log(max(candidates, 1))


def _selected(gram: Floats, with_white: Floats, j: int, allowed: Bools, size: float) -> list[int]:
    """Forward selection of the products that predict coordinate j, beside the earlier coordinates themselves."""
    basis, shared, unexplained = with_white[:j], with_white[j], 1.0
    left = np.diag(gram) - (basis**2).sum(axis=0)
    chosen: list[int] = []
    while (j + len(chosen) + 2) * _POINTS_PER_TERM < size:
        gains = shared**2 / np.where(allowed & (left > _COLLINEAR * np.diag(gram)), left, np.inf)
        best = int(gains.argmax())
        if size * gains[best] <= _threshold(int(allowed.sum())) * unexplained or unexplained < _COLLINEAR:
            break
        row = (gram[best] - basis[:, best] @ basis) / np.sqrt(left[best])
        shared = shared - row * shared[best] / np.sqrt(left[best])
        basis, left, unexplained = np.vstack([basis, row]), left - row**2, unexplained - gains[best]
        chosen.append(best)
    return chosen


def _regression(design: Floats, target: Floats, weights: Floats) -> Floats:
    weighted = design.T * weights
    gram = weighted @ design
    return np.linalg.solve(_jittered(gram), weighted @ target).astype(float)


def _log_scale(earlier: Floats, residuals: Floats, cloud: Cloud) -> Floats:
    """A slope for each earlier coordinate on which a score test finds the residuals' scale to depend."""
    squares = residuals**2 / (cloud.weights @ residuals**2 + _JITTER**2)
    scores = (cloud.weights * (squares - 1)) @ earlier
    used = cloud.size * scores**2 > _threshold(len(scores)) * (cloud.weights @ (squares - 1) ** 2)
    slopes = np.zeros(len(scores))
    for _ in range(_SCORING_STEPS if used.any() else 0):
        scaled = squares * np.exp(-2 * earlier @ slopes)
        scores = (cloud.weights * (scaled / (cloud.weights @ scaled) - 1)) @ earlier
        slopes += np.where(used, np.clip(scores / 2, -1, 1), 0.0)
    return slopes


def affine(cloud: Cloud, leading: Bools) -> Transport:
    """The map that only whitens."""
    k = len(leading)
    centre = cloud.weights @ cloud.points
    offsets = cloud.points - centre
    factor = _cholesky((offsets.T * cloud.weights) @ offsets, leading)
    whitener = np.linalg.inv(factor).astype(float)
    white = offsets @ whitener
    limits = _MARGIN * np.array([white.min(axis=0), white.max(axis=0)])
    linear, curved, log_scales = np.zeros((k, k)), np.zeros((1, k)), np.zeros((k + 1, k))
    return Transport(centre, factor, whitener, limits, _candidates(k)[:1], linear, curved, log_scales)


def fitted(cloud: Cloud, leading: Bools) -> Transport:
    """`leading` marks the coordinates on which the scales of others are known to depend."""
    plain, k = affine(cloud, leading), len(leading)
    white, terms = (cloud.points - plain.centre) @ plain.whitener, _candidates(k)
    products = _products(_with_ones(white, plain.limits), terms)
    centred = products - cloud.weights @ products
    weighted = centred * cloud.weights[:, None]
    gram, with_white = weighted.T @ centred, white.T @ weighted
    last = terms.max(axis=1)
    linear, curved, log_scales = np.zeros((k, k)), np.zeros((len(terms), k)), np.zeros((k + 1, k))
    for j in range(k):
        own = [0, *_selected(gram, with_white, j, (last >= 0) & (last < j), cloud.size)]
        design = np.column_stack([white[:, :j], products[:, own]])
        found = _regression(design, white[:, j], cloud.weights)
        log_scales[:j, j] = _log_scale(white[:, :j], white[:, j] - design @ found, cloud)
        precisions = cloud.weights * np.exp(-2 * white @ log_scales[:k, j])
        if log_scales[:j, j].any():
            found = _regression(design, white[:, j], precisions)
        linear[:j, j], curved[own, j] = found[:j], found[j:]
        # The error of a prediction exceeds that of the fit, by Akaike's factor.
        inflation = (cloud.size + len(found)) / max(cloud.size - len(found), cloud.size / _POINTS_PER_TERM)
        log_scales[k, j] = np.log(inflation * (precisions @ (white[:, j] - design @ found) ** 2) + _JITTER) / 2
    used = curved.any(axis=1)
    return plain._replace(terms=terms[used], linear=linear, curved=curved[used], log_scales=log_scales)
