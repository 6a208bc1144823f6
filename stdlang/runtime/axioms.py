"""Test mixing matrices against Busenberg and Castillo-Chavez's axioms. Nothing is ever corrected."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import Diagnostic
from stdlang.ir.checked import Mixing
from stdlang.ir.equations import Variable
from stdlang.runtime.parameter_set import ParameterSet

AXIOMS = ("entries lie in [0, 1]", "rows sum to 1", "nobody mixes with an empty group", "contacts balance")
_TOLERANCE = 1e-6  # looser than a run's own error, and than a table typed to seven digits
_INACTIVE = 1e-9  # a group with this share of the largest activity holds only rounding errors
_MOST = 4_000_000  # entries looked at in one test
_SAMPLES = 24  # states, each with every class at e^-4 to e times the largest initial value


@dataclass(frozen=True)
class Breach(Diagnostic):
    """A warning whose span is that of the mixing rule."""

    axiom: str | None = None  # one of AXIOMS; None if the matrix is too large to tell which
    evidence: str = ""  # where it fails and with what numbers, worded to follow "fails"


def breaches(parameters: ParameterSet, t: Floats, y: Floats, places: Sequence[str] = ()) -> list[Breach]:
    """The first breach of each axiom in the rows of y. `places` describes each row, if not by its time."""
    found: list[Breach] = []
    for mixing in parameters.model.checked.mixings:
        if parameters.batch == 1 and all(map(parameters.model.equations.is_static, (mixing.matrix, mixing.activity))):
            found += parameters.cached(mixing, partial(_test, parameters, mixing, t[:1], y[:1], [""]))
        else:
            found += _test(parameters, mixing, t, y, places)
    return found


def sampled(parameters: ParameterSet) -> list[Breach]:
    """At the initial state, and at others around it."""
    start = parameters.initial()[0]
    count = max(2, min(_SAMPLES, _MOST // len(start)))
    factors = np.exp(np.random.default_rng(0).uniform(-4, 1, (count, len(start))))
    y = np.vstack([start, np.abs(start).max() * factors])
    return breaches(
        parameters,
        np.full(len(y), parameters.model.checked.start or 0.0),
        y,
        [" at the initial state"] + [" at a sampled state"] * count,
    )


def classes(matrix: Variable) -> list[str]:
    """The names of a mixing matrix's rows. Its axes are the sex, if there are two, and then the groups twice."""
    groups = matrix.axes[-(len(matrix.axes) // 2) :]
    return [",".join(map(str, labels)) for labels in itertools.product(*(axis.labels for axis in groups))]


def _test(parameters: ParameterSet, mixing: Mixing, t: Floats, y: Floats, places: Sequence[str]) -> list[Breach]:
    variable = parameters.model.equations.variables[mixing.matrix]
    if mixing.rule in ("proportionate", "preferred"):  # these hold by construction, if their arguments are in range
        values = parameters.at(t, y, filter(None, (mixing.activity, mixing.reserved)))
        activity, reserved = values[mixing.activity], values.get(mixing.reserved, np.zeros(1))
        if activity.min() >= -_TOLERANCE * activity.max() and reserved.min() >= 0 and reserved.max() <= 1:
            return []
        if variable.size > _MOST:
            message = f"mixing '{mixing.matrix}' has a negative activity, or a reserved share outside [0, 1]"
            return [Breach("W006", message, mixing.span, "its entries may then lie outside [0, 1]")]
    rows = np.unique(np.linspace(0, len(y) - 1, max(1, min(len(y), _MOST // variable.size))).astype(int))
    chosen = parameters.part(rows) if parameters.batch > 1 else parameters
    values = chosen.at(t[rows], y[rows], (mixing.matrix, mixing.activity))
    labels = classes(variable)
    n = len(labels)
    p = np.broadcast_to(values[mixing.matrix], (*variable.shape, len(rows))).reshape(-1, n, n, len(rows))
    activity = values[mixing.activity]
    activity = np.broadcast_to(activity.reshape(len(p), -1, activity.shape[-1]), (len(p), n, len(rows)))
    wrong = _wrong(p, activity)
    if not any(mask.any() for mask in wrong):
        return []
    hint = "check the rule's arguments; the matrix is used as it is"
    if len(p) == 1 and not any(mask.any() for mask in _wrong(p.swapaxes(1, 2), activity)):
        hint = "its transpose would pass: p[i, j] is the share of i's contacts that are made with j"
    found = []
    for axiom, mask in zip(AXIOMS, wrong, strict=True):
        if mask.any():
            s, i, j, k = map(int, np.unravel_index(mask.argmax(), mask.shape))
            name = variable.element((s * n + i) * n + j)
            numbers = {
                AXIOMS[0]: f"{name} = {p[s, i, j, k]:.6g}",
                AXIOMS[1]: f"the row of {labels[i]} sums to {p[s, i, :, k].sum():.8g}",
                AXIOMS[2]: f"{labels[i]} mixes with {labels[j]}, which makes no contacts: {name} = {p[s, i, j, k]:.6g}",
                AXIOMS[3]: f"{labels[i]} makes {activity[s, i, k] * p[s, i, j, k]:.8g} with {labels[j]}, "
                f"but {labels[j]} makes {activity[-1 - s, j, k] * p[-1 - s, j, i, k]:.8g} with {labels[i]}",
            }[axiom]
            where = places[rows[k]] if places else f" at t = {t[rows[k]]:.6g}"
            evidence = f"{where}: {numbers}"
            message = f"mixing '{mixing.matrix}' breaks the axiom that {axiom}{evidence}"
            found.append(Breach("W006", message, mixing.span, hint, axiom, evidence))
    return found


def _wrong(p: Floats, activity: Floats) -> list[Bools]:
    """Where each axiom fails, as sex × i × j × state. With one sex, the other sex is itself."""
    with np.errstate(all="ignore"):
        noise = _INACTIVE * np.abs(activity).max(axis=(0, 1))
        active = (np.abs(activity) > noise)[:, :, None]
        made = np.where(activity[:, :, None] == 0, 0.0, activity[:, :, None] * p)
        returned = made[::-1].swapaxes(1, 2)
        empty = active & (activity[::-1, None] == 0) & (np.abs(p) > _TOLERANCE)
        return [
            active & ~((p >= -_TOLERANCE) & (p <= 1 + _TOLERANCE)),
            active & (np.abs(p.sum(axis=2, keepdims=True) - 1) > _TOLERANCE),
            empty,
            (np.abs(made - returned) > _TOLERANCE * np.abs(made) + noise) & ~empty & ~empty[::-1].swapaxes(1, 2),
        ]
