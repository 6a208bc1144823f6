"""The workloads' rates, written by hand for the peers. `m` is numpy, jax.numpy or heyoka."""

from __future__ import annotations

from typing import Any

import numpy as np


def oscillator(y: Any, m: Any, c: Any = 0.7, k: Any = 10.0) -> list[Any]:
    share = y[1] / (y[0] + y[1])
    infections = c * y[0] * share
    return [1000.0 * m.exp(-k * share) - infections - 0.4 * y[0], infections - 0.6 * y[1]]


def host_vector(y: Any, m: Any) -> list[Any]:
    per_host = 1.0 / (y[0] + y[1] + y[2])
    hosts, vectors = 12.0 * y[4] * y[0] * per_host, 36.0 * y[3] * y[1] * per_host
    return [
        200.0 - hosts + 0.1 * y[2] - 0.02 * y[0],
        hosts - 4.02 * y[1],
        4.0 * y[1] - 0.12 * y[2],
        1e6 - vectors - 50.0 * y[3],
        vectors - 50.0 * y[4],
    ]


ACTIVITY = 0.004 + 0.12 * np.linspace(0, 1, 1000) ** 3
SHARES, CONTACT = 0.7 * ACTIVITY / ACTIVITY.sum(), 0.6 * ACTIVITY


def many_groups(y: Any, m: Any) -> Any:
    if m.__name__ == "heyoka":
        mixed = m.sum([float(share) * x for share, x in zip(SHARES, y, strict=True)])
        return [
            float(contact) * (1.0 - x) * (0.3 * x + mixed) - x * (1 / 55) for contact, x in zip(CONTACT, y, strict=True)
        ]
    return CONTACT * (1.0 - y) * (0.3 * y + SHARES @ y) - y * (1 / 55)


def oscillator_in_place(t: float, y: Any, out: Any, p: Any) -> None:
    share = y[1] / (y[0] + y[1])
    infections = p[0] * y[0] * share
    out[0], out[1] = 1000.0 * np.exp(-p[1] * share) - infections - 0.4 * y[0], infections - 0.6 * y[1]


def host_vector_in_place(t: float, y: Any, out: Any, p: Any) -> None:
    per_host = 1.0 / (y[0] + y[1] + y[2])
    hosts, vectors = 12.0 * y[4] * y[0] * per_host, 36.0 * y[3] * y[1] * per_host
    out[0], out[1], out[2] = (
        200.0 - hosts + 0.1 * y[2] - 0.02 * y[0],
        hosts - 4.02 * y[1],
        4.0 * y[1] - 0.12 * y[2],
    )
    out[3], out[4] = 1e6 - vectors - 50.0 * y[3], vectors - 50.0 * y[4]


def many_groups_in_place(t: float, y: Any, out: Any, p: Any) -> None:
    mixed = 0.0
    for j in range(1000):
        mixed += SHARES[j] * y[j]
    for i in range(1000):
        out[i] = CONTACT[i] * (1.0 - y[i]) * (0.3 * y[i] + mixed) - y[i] * (1 / 55)


ANTIMONY = {
    "blythe_one_sex": "S = 2400; I = 100; z := I/(S+I); S' = 1000*exp(-10*z) - 0.7*S*z - 0.4*S; I' = 0.7*S*z - 0.6*I",
    "host_vector": """S = 9990; I = 10; R = 0; U = 20000; V = 0; h := 12*V*S/(S+I+R); v := 36*U*I/(S+I+R)
        S' = 200 - h + 0.1*R - 0.02*S; I' = h - 4.02*I; R' = 4*I - 0.12*R; U' = 1e6 - v - 50*U; V' = v - 50*V""",
    "many_groups": "mixed := "
    + " + ".join(f"{share!r}*x{j}" for j, share in enumerate(SHARES.tolist()))
    + "".join(
        f"\nx{i} = 0.01; x{i}' = {c!r}*(1 - x{i})*(0.3*x{i} + mixed) - x{i}/55" for i, c in enumerate(CONTACT.tolist())
    ),
}
