"""Draw a case from a family. The family and the seed decide it, so that any case can be replayed alone."""

import math
from random import Random
from typing import NamedTuple

from families.family import Family, exact

_DIAGRAM_EVERY = 5  # a diagram costs far more than the rest of a case
_NEAR_SHARE = 0.4  # of the cases lie between 1e-6 and 1e-2 from a bifurcation


class Case(NamedTuple):
    family: Family
    seed: int
    params: dict[str, float]
    initial: dict[str, float]
    vary: tuple[str, tuple[float, float]] | None


def _log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw(family, seed):
    random = Random(f"{family.name} {seed}")
    per_year = random.choice([1, 365])
    params = {"n": random.choice([1.0, float(round(_log_uniform(random, 100, 1e8)))])}
    params |= {name: _log_uniform(random, *span) / per_year for name, span in family.rates.items()}
    params |= {name: _log_uniform(random, *span) for name, span in family.numbers.items()}
    critical = float(random.choice([b for kind, b in family.critical(exact(params)) if kind]))
    if random.random() < _NEAR_SHARE:
        params["b"] = critical * (1 + random.choice([-1, 1]) * _log_uniform(random, 1e-6, 1e-2))
    else:
        params["b"] = critical * _log_uniform(random, 0.3, 10)
    initial = family.initial(params["n"], random)
    vary = None
    if family.has_diagram and seed % _DIAGRAM_EVERY == 0:
        low = random.choice([0.0, critical * random.uniform(0.1, 0.95)])
        vary = random.choice([("b", (low, critical * _log_uniform(random, 1.05, 10))), *family.spans.items()])
    return Case(family, seed, params, initial, vary)
