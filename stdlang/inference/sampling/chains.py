"""Independent chains, each of many walkers, which emcee moves together so that their runs fill the lanes.

A chain warms up by itself, from its own draws of the prior, by sequential Monte Carlo: the likelihood's power rises
from 0 to 1, and at each stage the walkers are resampled and the proposal is fitted again. The proposal is then fixed.
From there on no walker sees another, so a chain's draws are its walkers' paths laid end to end, and the
autocorrelation of that sequence gives the variance of its mean (Dau and Chopin, 2022).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.progress import Progress
from stdlang.inference.sampling import diagnostics, proposals
from stdlang.inference.sampling.proposals import Mixture
from stdlang.inference.sampling.transport import Cloud

CHAINS = 4
_LEAST_WALKERS, _WALKERS_PER_VALUE, _MOST_WALKERS = 64, 8, 256  # in each chain
_PRIOR_DRAWS = 4  # for each walker
_KEPT_SHARE = 0.4  # of the effective points, when the likelihood's power is raised
_BISECTIONS, _LEAST_RISE = 40, 1e-300  # in the search for that power, on a log scale
_STEPS = np.array([1.0, 0.7, 0.4, 0.2, 0.08, 0.02])  # from a fresh draw down to a short local move
_RENEWALS = 1 - np.sqrt(1 - _STEPS**2)  # the share of its position that a walker forgets in each
_LEAST_CHANCE = 0.025  # of each step, as the short ones free a walker from where the proposal is too thin
_STAGE_RENEWAL, _LONGEST_STAGE = 2.0, 40  # a stage ends when walkers have forgotten that much, or after so many moves
_MOST_MOVES = 1500  # of warm-up, after which the power goes straight to 1
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 6  # of fitting the proposal to the posterior itself
_GOOD_RENEWAL = 0.4  # in each move; a better proposal would save less than it costs to fit
_MOST_POINTS = 3000  # that a proposal is fitted to
_APART = 1.1  # an R-hat at which the chains have settled in different regions
_WORTH = 0.4  # the effective draws that thinning aims at, for each draw that is kept
_MOST_THINNING = 64


class Target(Protocol):
    """A density over unbounded coordinates, in which the prior's scale is about 1. Points are rows."""

    leading: Bools  # the coordinates on which the priors of others depend

    def from_prior(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the prior with a finite likelihood, and their log-likelihoods."""

    def log_prior(self, points: Floats) -> Floats: ...

    def log_likelihood(self, points: Floats) -> Floats: ...


class Sample(NamedTuple):
    chains: list[Floats]  # each is draw × value, and their lengths differ by one at most
    thinning: int
    is_interrupted: bool
    is_warm: bool  # whether the likelihood's power reached 1 at its own pace
    is_pooled: bool  # whether the chains disagreed after warm-up, and so shared their proposals


def _effective(weights: Floats) -> float:
    return weights.sum() ** 2 / (weights**2).sum()


def _resampled(weights: Floats, count: int, random: np.random.Generator) -> Ints:
    """Systematic resampling."""
    totals = weights.cumsum()
    return totals.searchsorted((random.random() + np.arange(count)) / count * totals[-1])


def _rise(log_likelihoods: Floats, most: float) -> float:
    """The largest rise in the likelihood's power that leaves enough effective points."""
    relative = log_likelihoods - log_likelihoods.max()

    def is_small(rise: float) -> bool:
        return _effective(np.exp(rise * relative)) >= _KEPT_SHARE * len(relative)

    if is_small(most):
        return most
    low, high = math.log(_LEAST_RISE), math.log(most)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_small(math.exp(middle)) else (low, middle)
    return math.exp(low)


@dataclass
class _Chain:
    """`points` are where the walkers have been at the present power, and are worth `size` independent ones."""

    random: np.random.Generator
    points: Floats
    log_likelihoods: Floats
    size: float
    power: float = 0.0
    chances: Floats = field(default_factory=lambda: np.full(len(_STEPS), 1 / len(_STEPS)))
    proposal: Mixture = field(init=False)

    def raise_power(self, at_once: bool) -> Floats:
        """The points' weights at the new power."""
        most = 1 - self.power
        rise = most if at_once else _rise(self.log_likelihoods, most)
        self.power = 1.0 if rise == most else self.power + rise
        weights = np.exp(rise * (self.log_likelihoods - self.log_likelihoods.max()))
        return weights / weights.sum()

    def fit_proposal(self, weights: Floats, leading: Bools) -> None:
        size = self.size * _effective(weights) / len(weights)
        rows, counts = np.unique(_resampled(weights, _MOST_POINTS, self.random), return_counts=True)
        points, places = np.unique(self.points[rows], axis=0, return_inverse=True)
        merged = np.bincount(places.ravel(), counts) / _MOST_POINTS
        self.proposal = proposals.fitted(Cloud(points, merged, min(size, _effective(merged))), leading)

    def tune(self, tried: Floats, accepted: Floats) -> None:
        """Favour the steps that renew a walker soonest. A step that was seldom tried is given a little credit."""
        merits = (_RENEWALS * (accepted + 0.5) / (tried + 5)) ** 2
        self.chances = _LEAST_CHANCE + (1 - _LEAST_CHANCE * len(_STEPS)) * merits / merits.sum()


class _Sampler:
    """Arrays of the walkers are chain × walker."""

    def __init__(self, target: Target, seed: int, progress: Progress) -> None:
        self.emcee = diagnostics.library("emcee")
        self.target, self.progress = target, progress
        self.k = len(target.leading)
        self.walkers = min(max(_WALKERS_PER_VALUE * self.k, _LEAST_WALKERS), _MOST_WALKERS)
        own, *seeds = np.random.SeedSequence(seed).spawn(1 + CHAINS)
        self.chains = []
        for random in map(np.random.default_rng, seeds):
            points, log_likelihoods = target.from_prior(_PRIOR_DRAWS * self.walkers, random)
            self.chains.append(_Chain(random, points, log_likelihoods, len(points)))
        self.steps = np.zeros((CHAINS, self.walkers), int)
        self.moves = 0
        move = self.emcee.moves.MHMove(self._propose)
        self.sampler = self.emcee.EnsembleSampler(self.steps.size, self.k, self._density, moves=move, vectorize=True)
        self.sampler.log_prob_fn = self._density  # emcee's wrapper around it would print a traceback on Ctrl-C
        self.sampler.random_state = np.random.RandomState(own.generate_state(4)).get_state()

    def _powers(self) -> Floats:
        return np.repeat([chain.power for chain in self.chains], self.walkers)

    def _density(self, points: Floats) -> Floats:
        found = self.target.log_prior(points)
        inside = np.isfinite(found)
        found[inside] += self._powers()[inside] * self.target.log_likelihood(points[inside])
        return found

    def _propose(self, points: Floats, _: object) -> tuple[Floats, Floats]:
        """Each chain uses its own random numbers."""
        found = []
        for chain, own, steps in zip(self.chains, np.split(points, CHAINS), self.steps, strict=True):
            steps[:] = chain.random.choice(len(_STEPS), self.walkers, p=chain.chances)
            with np.errstate(all="ignore"):
                found.append(chain.proposal.propose(own, _STEPS[steps], chain.random))
        proposed, ratios = map(np.concatenate, zip(*found, strict=True))
        is_sound = np.isfinite(ratios)
        return np.where(is_sound[:, None], proposed, points), np.where(is_sound, ratios, -np.inf)

    def _place(self, rows: list[Ints]) -> None:
        """Put each chain's walkers on these of its points."""
        points = np.concatenate([chain.points[own] for chain, own in zip(self.chains, rows, strict=True)])
        found = np.concatenate([chain.log_likelihoods[own] for chain, own in zip(self.chains, rows, strict=True)])
        self.state = self.emcee.State(points, log_prob=self.target.log_prior(points) + self._powers() * found)

    def walk(self) -> Iterator[Floats]:
        """The walkers' positions after each move, for ever."""
        for state in self.sampler.sample(self.state, iterations=None, store=False, skip_initial_state_check=True):
            self.state = state
            self.moves += 1
            yield state.coords.reshape(CHAINS, self.walkers, self.k).copy()

    def _stage(self, adds: bool) -> tuple[Floats, float]:
        """Move until the walkers are renewed. Returns their paths, and the slowest chain's renewal in a move."""
        before = self.state.coords.reshape(CHAINS, self.walkers, self.k).copy()
        tried, accepted = np.zeros((2, CHAINS, len(_STEPS)))
        path, densities = [], []
        for points in self.walk():
            places = np.arange(CHAINS)[:, None], self.steps
            np.add.at(tried, places, 1)
            np.add.at(accepted, places, (points != before).any(axis=2))
            path.append(before := points)
            densities.append(self.state.log_prob.copy())
            renewals = accepted @ _RENEWALS / self.walkers
            if renewals.min() >= _STAGE_RENEWAL or len(path) == _LONGEST_STAGE:
                break
        priors = self.target.log_prior(np.reshape(path, (-1, self.k))).reshape(len(path), -1)
        found = ((densities - priors) / self._powers()).reshape(len(path), CHAINS, -1)
        for c, chain in enumerate(self.chains):
            kept = slice(len(chain.points) // 2 if adds else len(chain.points), None)
            size = self.walkers * min(len(path), 1 + renewals[c] / 2)
            chain.size = size + chain.size / 2 if adds else size
            chain.points = np.concatenate([chain.points[kept], *(points[c] for points in path)])
            chain.log_likelihoods = np.append(chain.log_likelihoods[kept], found[:, c])
            chain.tune(tried[c], accepted[c])
        return np.array(path), renewals.min() / len(path)

    def temper(self) -> bool:
        """Raise the likelihood's power to 1, and say whether that took no more than the moves allowed."""
        is_late, first = False, 0.0
        while min(chain.power for chain in self.chains) < 1:
            is_late, rows = self.moves >= _MOST_MOVES, []
            for chain in self.chains:
                weights = chain.raise_power(is_late)
                chain.fit_proposal(weights, self.target.leading)
                rows.append(_resampled(weights, self.walkers, chain.random))
            self._place(rows)
            self._stage(adds=False)
            reached = math.log(self._powers().min())
            first = first or reached
            self.progress("warming up", 1 - reached / first if first else 1.0)
        return not is_late

    def adapt(self) -> Floats:
        """Fit the proposals to the posterior itself, and return the walkers' last paths."""
        for done in range(1, _MOST_ROUNDS + 1):
            for chain in self.chains:
                chain.fit_proposal(np.ones(len(chain.points)), self.target.leading)
            path, renewal = self._stage(adds=True)
            self.progress("tuning", done / _MOST_ROUNDS)
            if done >= _LEAST_ROUNDS and renewal >= _GOOD_RENEWAL:
                break
        return path

    def pool(self) -> None:
        """Let walkers reach the regions that other chains found, so that each region gets its due."""
        shared = proposals.joined([chain.proposal for chain in self.chains], [1 / CHAINS] * CHAINS)
        for _ in range(_MOST_ROUNDS):
            for chain in self.chains:
                chain.proposal, chain.chances = shared, np.where(_STEPS == 1, 0.5, 0.5 / (len(_STEPS) - 1))
            self._stage(adds=False)


def _end_to_end(path: Floats) -> Floats:
    """From move × chain × walker × value to chain × draw × value."""
    return path.transpose(1, 2, 0, 3).reshape(CHAINS, -1, path.shape[-1])


def _is_enough(chains: Floats) -> bool:
    found, draws = diagnostics.of(chains), CHAINS * chains.shape[1]
    is_short = (np.minimum(found.bulk, found.tail) < _WORTH * draws) | (found.rhat > diagnostics.rhat_limit(draws))
    return not is_short.any()


def sample(target: Target, draws: int, seed: int, progress: Progress) -> Sample:
    """Thinning doubles until the draws are worth having. Ctrl-C is passed on only if there are none yet."""
    sampler = _Sampler(target, seed, progress)
    is_warm = sampler.temper()
    is_pooled = bool((diagnostics.of(_end_to_end(sampler.adapt())).rhat > _APART).any())
    if is_pooled:
        sampler.pool()
    length, thinning, is_interrupted = math.ceil(draws / CHAINS / sampler.walkers), 1, False
    path: list[Floats] = []
    try:
        for move, points in enumerate(sampler.walk(), 1):
            if move % thinning == 0:
                path.append(points)
            progress("sampling" if thinning == 1 else f"sampling, keeping 1 in {thinning}", move / (length * thinning))
            if move == length * thinning:
                if thinning == _MOST_THINNING or _is_enough(_end_to_end(np.array(path))):
                    break
                path, thinning = path[1::2] or path, 2 * thinning
    except KeyboardInterrupt:
        if not path:
            raise
        is_interrupted = True
    chains = _end_to_end(np.array(path[-length:]))
    kept = [chain[: len(range(c, draws, CHAINS))] for c, chain in enumerate(chains)]
    return Sample(kept, thinning, is_interrupted, is_warm, is_pooled)
