"""A sweep of a stiff model of 24 states, against numbalsoda's LSODA in a loop."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from method import Tool, print_ratio, race, tuned
from peers import installed

import stdlang

SPEC = """
model same_day "Infection by sex and activity, with tests that are read and treated within hours"
time years

group sex = f, m
group risk = low, mid, high
index s in sex
index i, j in risk

param size[i] = [80000, 17000, 3000]
param partners[i] = [0.6, 3, 12]
param beta = 0.5
param assortative = 0.3
param clearance = 0.8
param testing = 0.4
param cure = 2000
param onset = 120
param turnover = 0.05

compartment S[s, i] = 0.99 * size[i]
infected    E[s, i] = 0
infected    I[s, i] = 0.01 * size[i]
compartment T[s, i] = 0

let N[s, i] = S[s, i] + E[s, i] + I[s, i] + T[s, i]
let anyone[s] = sum(partners[j] * I[s, j] for j) / sum(partners[j] * N[s, j] for j)
let met[s, i] = assortative * I[s, i] / N[s, i] + (1 - assortative) * anyone[s]

infect S[s, i] -> E[s, i] : beta * partners[i] * (met[m, i] if s == f else met[f, i]) * S[s, i]
flow E[s, i] -> I[s, i] : onset * E[s, i]
flow I[s, i] -> S[s, i] : clearance * I[s, i]
flow I[s, i] -> T[s, i] : testing * I[s, i]
flow T[s, i] -> S[s, i] : cure * T[s, i]

recruit S[s, i] : turnover * size[i]
flow S[s, i] -> : turnover * S[s, i]
flow E[s, i] -> : turnover * E[s, i]
flow I[s, i] -> : turnover * I[s, i]
flow T[s, i] -> : turnover * T[s, i]
"""
RUNS, TIMES = 256, np.linspace(0.0, 20.0, 21)
SIZE, PARTNERS = np.array([80000.0, 17000.0, 3000.0]), np.array([0.6, 3.0, 12.0])
START = np.concatenate([np.tile(share * SIZE, 2) for share in (0.99, 0.0, 0.01, 0.0)])
ABSOLUTE = (1e2, 1.0, 1e-2)  # times rtol; the peer is given the best of these


def _rates(t: float, y: Any, out: Any, p: Any) -> None:
    """S, E, I and T follow each other, each by sex and then by activity."""
    beta, testing, cure = p[0], p[1], p[2]
    for sex in range(2):
        other, carried, offered = 3 * (1 - sex), 0.0, 0.0
        for k in range(other, other + 3):
            carried += PARTNERS[k - other] * y[12 + k]
            offered += PARTNERS[k - other] * (y[k] + y[6 + k] + y[12 + k] + y[18 + k])
        anyone = 0.7 * carried / offered
        for i in range(3):
            j, k = other + i, 3 * sex + i
            met = 0.3 * y[12 + j] / (y[j] + y[6 + j] + y[12 + j] + y[18 + j]) + anyone
            new = beta * PARTNERS[i] * met * y[k]
            out[k] = 0.05 * (SIZE[i] - y[k]) - new + 0.8 * y[12 + k] + cure * y[18 + k]
            out[6 + k] = new - 120.05 * y[6 + k]
            out[12 + k] = 120.0 * y[6 + k] - (0.85 + testing) * y[12 + k]
            out[18 + k] = testing * y[12 + k] - (cure + 0.05) * y[18 + k]


def stiff_sweep() -> None:
    print(f"{RUNS} runs of a stiff model of {len(START)} states, on one thread")
    if not (library := installed("numbalsoda")):
        return
    import numba

    sets = np.random.default_rng(0).uniform([0.4, 0.2, 1000.0], [0.7, 0.8, 4000.0], (RUNS, 3))
    values = dict(zip(("beta", "testing", "cure"), sets.T, strict=True))
    model, function = stdlang.loads(SPEC), numba.cfunc(library.lsoda_sig, fastmath=True, error_model="numpy")(_rates)

    def ours(rtol: float) -> Any:
        return lambda: model.sweep(values, TIMES, rtol=rtol, threads=1).y

    def peer(share: float) -> Tool:
        return lambda rtol: (
            lambda: [library.lsoda(function.address, START, TIMES, p, rtol, share * rtol, 1_000_000)[0] for p in sets]
        )

    reference = np.array(peer(1e-2)(1e-12)())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peers = [tuned("numbalsoda lsoda", peer(share), reference) for share in ABSOLUTE]
        found = race([tuned("stdlang", ours, reference), *peers])
    print_ratio("against LSODA in a loop", found["numbalsoda lsoda"] / found["stdlang"])
