"""The sampler alone, on densities whose answers are known."""

import numpy as np
import pytest
from scipy import special, stats

from stdlang.inference.sampling import chains, diagnostics, proposals, transport
from stdlang.inference.sampling.transport import Cloud


class StandardPrior:
    def __init__(self, k, log_likelihood):
        self.leading, self.log_likelihood = np.zeros(k, bool), log_likelihood

    def from_prior(self, count, random):
        points = random.standard_normal((count, len(self.leading)))
        return points, self.log_likelihood(points)

    def log_prior(self, points):
        return -(points**2).sum(axis=1) / 2


def silent(stage, share):
    pass


def drawn(k, log_likelihood, draws=2000, seed=1):
    return np.concatenate(chains.sample(StandardPrior(k, log_likelihood), draws, seed, silent).chains)


def bent_funnel(random, n):
    x, y, z = random.standard_normal((3, n))
    return np.column_stack([3 * x, x**2 + 0.1 * y, 0.2 * np.exp(x / 2) * z])


def cloud(points):
    return Cloud(points, np.full(len(points), 1 / len(points)), len(points))


def test_a_map_straightens_a_bent_funnel_and_its_inverse_and_determinant_are_right():
    points = bent_funnel(np.random.default_rng(0), 2000)
    found = transport.fitted(cloud(points), np.array([True, False, False]))
    images, determinants = found.forward(points)
    assert abs(stats.kurtosis(images)).max() < 0.5 and images.std(axis=0) == pytest.approx(1, abs=0.05)
    assert found.inverse(images) == pytest.approx(points, abs=1e-8)
    jacobian = np.array([found.forward(points[:9] + e)[0] - found.forward(points[:9] - e)[0] for e in 1e-6 * np.eye(3)])
    assert np.linalg.slogdet(jacobian.transpose(1, 0, 2) / 2e-6)[1] == pytest.approx(determinants[:9], abs=1e-5)


@pytest.mark.parametrize("step", [1.0, 0.4])
def test_each_move_keeps_a_density_that_its_proposal_was_not_fitted_to(step):
    random = np.random.default_rng(1)
    lumps = random.standard_normal((1000, 2)) * [0.5, 1] + random.choice([-1.5, 1], (1000, 1)) * [1, 0]
    mixture = proposals.fitted(cloud(lumps), np.zeros(2, bool))
    assert len(mixture.maps) > 2
    points = start = random.standard_normal((10_000, 2))
    for _ in range(10):
        new, ratios = mixture.propose(points, np.full(len(points), step), random)
        is_taken = np.log(random.random(len(points))) < ratios + ((points**2).sum(axis=1) - (new**2).sum(axis=1)) / 2
        points = np.where(is_taken[:, None], new, points)
    assert (points != start).mean() > 0.9
    assert min(stats.kstest(x, "norm").pvalue for x in points.T) > 0.001


def test_two_distant_modes_get_their_shares():
    def two(points):
        near = [-(((points - centre) / 0.05) ** 2).sum(axis=1) / 2 for centre in (1, -1)]
        return np.logaddexp(np.log(0.25) + near[0], np.log(0.75) + near[1])

    assert (drawn(2, two)[:, 0] > 0).mean() == pytest.approx(0.25, abs=0.05)


def test_a_thin_curved_ridge_is_covered_from_end_to_end():
    """Given the product of two uniform numbers, the logarithm of either is uniform."""
    points = drawn(2, lambda p: -(((special.ndtr(p).prod(axis=1) - 0.1) / 0.001) ** 2) / 2)
    assert stats.kstest(np.log(special.ndtr(points[:, 0])) / np.log(0.1), "uniform").statistic < 0.06


def test_twelve_correlated_values_far_sharper_than_their_prior():
    design = np.random.default_rng(0).standard_normal((12, 12)) * np.logspace(-1, 2, 12)
    covariance = np.linalg.inv(design @ design.T + np.eye(12))
    points = drawn(12, lambda p: -(((p - 1) @ design) ** 2).sum(axis=1) / 2)
    white = (points - (1 - covariance.sum(axis=1))) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert abs(white.mean(axis=0)).max() < 0.13 and abs(np.cov(white.T) - np.eye(12)).max() < 0.17


def test_the_effective_size_of_walkers_laid_end_to_end_gives_the_variance_of_their_mean():
    random, moves, rho = np.random.default_rng(2), 16, 0.8
    path = [random.standard_normal((chains.CHAINS, 64, 8))]
    for _ in range(moves - 1):
        path.append(rho * path[-1] + np.sqrt(1 - rho**2) * random.standard_normal(path[0].shape))
    lags = abs(np.subtract.outer(np.arange(moves), np.arange(moves)))
    exact = chains.CHAINS * 64 / (rho**lags).mean()
    assert diagnostics.of(chains._end_to_end(np.array(path))).bulk.mean() == pytest.approx(exact, rel=0.15)


def test_chains_that_settle_in_different_modes_are_pooled_and_the_lesser_mode_is_left():
    class Split(StandardPrior):
        sides = iter([1, 1, 1, -1])

        def from_prior(self, count, random):
            points = next(self.sides) * (3 + 0.1 * random.standard_normal((count, 1)))
            return points, self.log_likelihood(points)

    target = Split(1, lambda p: -(((abs(p[:, 0]) - 3) / 0.1) ** 2) / 2 - 30 * (p[:, 0] < 0))
    sample = chains.sample(target, 1000, 1, silent)
    assert sample.is_pooled and np.concatenate(sample.chains).min() > 0
