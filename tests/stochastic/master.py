"""Master equations solved exactly, and a test of runs against them."""

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

SIR = """
param beta = 2
param gamma = 1
param N = 1000
param k = 10
compartment S = N - k
infected I = k
compartment R = 0
infect S -> I : beta * S * I / N
flow I -> R : gamma * I
"""


def birth_death(size, start, times, up, down, breaks=()):
    """The distribution over 0..size at each time, for rates up(t, n) and down(t, n)."""
    n, p, found = np.arange(size + 1), np.eye(size + 1)[start], {}

    def change(t, p):
        gains, losses = up(t, n) * p, down(t, n) * p
        return np.append(0, gains[:-1]) + np.append(losses[1:], 0) - gains - losses

    ends = sorted({0, *times, *breaks})
    for low, high in zip(ends, ends[1:], strict=False):
        found[high] = p = solve_ivp(change, (low + 1e-12, high - 1e-12), p, rtol=1e-9, atol=1e-12).y[:, -1]
    return [found[t] for t in times]


def final_size(population, infected, r0):
    """The distribution of the number ever infected in an SIR model, by its embedded chain."""
    p = np.zeros((population + 1, population + 2))
    p[population - infected, infected] = 1
    for s in range(population - infected, -1, -1):
        infects = r0 * s / (r0 * s + population)
        for i in range(population - s, 0, -1):
            p[s - 1, i + 1] += infects * p[s, i]
            p[s, i - 1] += (1 - infects) * p[s, i]
    return p[::-1, 0]


def p_value(sample, distribution):
    """Of Pearson's test, with neighbouring values pooled until 20 are expected."""
    seen = np.bincount(sample.astype(int), minlength=len(distribution))
    assert len(seen) == len(distribution) and np.array_equal(sample, np.round(sample))
    expected = np.maximum(distribution, 0) * len(sample)
    pools = np.unique(np.minimum(np.cumsum(expected) // 20, len(sample) // 20 - 2), return_inverse=True)[1]
    seen, expected = np.bincount(pools, seen), np.bincount(pools, expected)
    while expected.min() < 20:
        k = min(expected.argmin(), len(expected) - 2)
        seen, expected = (np.add.reduceat(x, np.delete(np.arange(len(x)), k + 1)) for x in (seen, expected))
    return stats.chisquare(seen, expected * len(sample) / expected.sum()).pvalue
