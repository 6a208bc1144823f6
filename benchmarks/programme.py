"""specs/programme.std written by hand in numba, under numbalsoda's DOP853, which restarts at each breakpoint.

The vector of a run is the 120 states, then diagnoses by sex, then infections.
"""

from __future__ import annotations

from typing import Any

import numba
import numbalsoda
import numpy as np

TIMES = np.arange(21.0)
VALUES = {
    "beta[f]": 0.55,
    "beta[m]": 0.4,
    "symptomatic[f]": 0.35,
    "symptomatic[m]": 0.75,
    "assortative": 0.3,
    "clearance": 1.1,
    "care": 14.0,
    "drift": 0.01,
    "reach": 1.0,
    "partners[low]": 0.6,
    "partners[mid]": 3.0,
    "partners[high]": 12.0,
    "efficacy": 0.35,
    "planned": 0.3,
}
BETA, SYMPTOMATIC, ASSORTATIVE, CLEARANCE, CARE, DRIFT, REACH, PARTNERS, EFFICACY, PLANNED = 0, 2, *range(4, 10), 12, 13
UPTAKE, SCREENING_AT_0, SCREENING_SLOPE = range(14, 17)  # set for each stretch
U, V, A, Y, T, DIAGNOSES, INFECTIONS = 0, 24, 48, 72, 96, 120, 122
SIZE, BY_AGE = np.array([80000.0, 17000.0, 3000.0]), np.array([1.2, 1.3, 0.9, 0.6])
CURE, WANING, AGEING = 50.0, 0.25, 0.2
STOPS, SCREENING = np.array([0, 4, 8, 12, 20]), np.interp([0, 4, 8, 12, 20], [0, 4, 8, 20], [0.1, 0.15, 0.3, 0.35])
_CELLS = np.tile(np.repeat(SIZE, 4), 2)
START = np.concatenate([0.99 * _CELLS, np.zeros(24), 0.01 * _CELLS, np.zeros(51)])


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def partners_in(y: Any, first: int) -> tuple[float, float]:
    """Those of one sex and activity who carry the infection, and all of them, weighted by age."""
    carried = offered = 0.0
    for band in range(4):
        cell = first + band
        infected = y[A + cell] + y[Y + cell]
        carried += BY_AGE[band] * infected
        offered += BY_AGE[band] * (infected + y[U + cell] + y[V + cell] + y[T + cell])
    return carried, offered


@numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")
def _rates(t: float, y: Any, dy: Any, p: Any) -> None:
    screened, infections = p[REACH] * (p[SCREENING_AT_0] + p[SCREENING_SLOPE] * t), 0.0
    for sex in range(2):
        met = partners_in(y, 12 - 12 * sex), partners_in(y, 16 - 12 * sex), partners_in(y, 20 - 12 * sex)
        carried = p[PARTNERS] * met[0][0] + p[PARTNERS + 1] * met[1][0] + p[PARTNERS + 2] * met[2][0]
        offered = p[PARTNERS] * met[0][1] + p[PARTNERS + 1] * met[1][1] + p[PARTNERS + 2] * met[2][1]
        at_random, scale, diagnoses = (1 - p[ASSORTATIVE]) * carried / offered, p[BETA + sex] * (1 + p[DRIFT] * t), 0.0
        for risk in range(3):
            force = scale * p[PARTNERS + risk] * (at_random + p[ASSORTATIVE] * met[risk][0] / met[risk][1])
            younger = SIZE[risk], 0.0, 0.0, 0.0, 0.0
            for band in range(4):
                cell = 12 * sex + 4 * risk + band
                here = y[U + cell], y[V + cell], y[A + cell], y[Y + cell], y[T + cell]
                u, v, a, s, treated = here
                of_u, of_v = force * BY_AGE[band] * u, force * BY_AGE[band] * (1 - p[EFFICACY]) * v
                protected, with_symptoms = p[UPTAKE] * u - WANING * v, p[SYMPTOMATIC + sex] * (of_u + of_v)
                found = screened * a + p[CARE] * s
                dy[U + cell] = AGEING * (younger[0] - u) + p[CLEARANCE] * a + CURE * treated - of_u - protected
                dy[V + cell] = AGEING * (younger[1] - v) + protected - of_v
                dy[A + cell] = AGEING * (younger[2] - a) + of_u + of_v - with_symptoms - (p[CLEARANCE] + screened) * a
                dy[Y + cell] = AGEING * (younger[3] - s) + with_symptoms - p[CARE] * s
                dy[T + cell] = AGEING * (younger[4] - treated) + found - CURE * treated
                younger, diagnoses, infections = here, diagnoses + found, infections + of_u + of_v
        dy[DIAGNOSES + sex] = diagnoses
    dy[INFECTIONS] = infections


_ADDRESS = _rates.address


@numba.njit
def solve(values: Any, start: Any, tolerance: float) -> Any:
    out, p = np.empty((len(TIMES), len(start))), np.empty(SCREENING_SLOPE + 1)
    out[0], p[:UPTAKE] = start, values
    for k in range(len(STOPS) - 1):
        first, last = STOPS[k], STOPS[k + 1]
        p[UPTAKE] = values[PLANNED] if first >= 12 else 0.0
        p[SCREENING_SLOPE] = (SCREENING[k + 1] - SCREENING[k]) / (last - first)
        p[SCREENING_AT_0] = SCREENING[k] - p[SCREENING_SLOPE] * first
        times = TIMES[first : last + 1].copy()
        out[first : last + 1] = numbalsoda.dop853(
            _ADDRESS, out[first].copy(), times, p, tolerance, 0.01 * tolerance, 1_000_000
        )[0]
    return out
