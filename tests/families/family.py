"""A family of models: its flows, from which come both a spec and a Jacobian that owes nothing to stdlang."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from types import SimpleNamespace
from typing import NamedTuple

import mpmath
import numpy as np

import stdlang

mp = mpmath.mp.clone()
mp.dps = 60
_STEP = mp.mpf("1e-30")  # a difference quotient then keeps half of the digits
_CLEAR = 1e-9  # a real part above this share of the Jacobian's norm is safe from rounding in double precision


class Flow(NamedTuple):
    verb: str
    source: str
    target: str
    rate: str


def flows(*lines):
    """Each line is `verb source -> target : rate`. Either end may be missing."""
    parsed = []
    for line in lines:
        head, rate = line.split(" : ")
        verb, ends = head.split(" ", 1)
        source, target = ends.split("->")
        parsed.append(Flow(verb, source.strip(), target.strip(), rate))
    return parsed


def exact(params):
    return SimpleNamespace(**{name: mp.mpf(value) for name, value in params.items()})


@dataclass
class Family:
    """Every family has a size `n` and a transmission rate `b`. The functions take the parameters in high precision."""

    name: str
    states: list[str]  # those that begin with E or I are infected, and the first holds the susceptible
    flows: list[Flow]
    rates: dict[str, tuple[float, float]]  # the range of each parameter that is a rate, per year
    r0: Callable
    equilibria: Callable  # dicts without the empty compartments, the disease-free state first
    critical: Callable  # a (kind, b) for each bifurcation; the kind is None where the formula does not apply
    numbers: dict[str, tuple[float, float]] = field(default_factory=dict)  # the parameters without units
    conserved: list[list[str]] = field(default_factory=list)
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)  # each critical b is monotone in these
    in_proportions: bool = False
    has_diagram: bool = True
    repeats_points: bool = False  # several branches bifurcate at one value

    @property
    def parameters(self):
        return ["n", "b", *self.rates, *self.numbers]

    @property
    def infected(self):
        return [state for state in self.states if state[0] in "EI"]

    def lines(self):
        lines = [f"param {name} = 1" for name in self.parameters]
        lines += [f"{'infected' if state in self.infected else 'compartment'} {state} = 1" for state in self.states]
        lines.append("output size = n")  # a parameter that no rate uses would draw a warning
        if any("N" in flow.rate for flow in self.flows):
            lines.append(f"let N = {' + '.join(self.states)}")
        for verb, source, target, rate in self.flows:
            lines.append(f"recruit {target} : {rate}" if verb == "recruit" else f"{verb} {source} -> {target} : {rate}")
        return lines

    @cached_property
    def model(self):
        return stdlang.loads("\n".join(self.lines()) + "\n")

    def initial(self, size, random: Random):
        """Each conserved total, or else the whole population, starts at `size`, with a few infected."""
        values = dict.fromkeys(self.states, 0.0)
        for members in self.conserved or [self.states]:
            infected = [state for state in members if state in self.infected]
            seed = size * 10 ** random.uniform(-4, -0.5)
            values |= dict.fromkeys(infected, seed / len(infected)) | {members[0]: size - seed}
        return values

    @cached_property
    def _compiled_rates(self):
        return [compile(flow.rate.replace("^", "**"), self.name, "eval") for flow in self.flows]

    def derivatives(self, p, y):
        scope = vars(p) | y | {"N": sum(y.values())}
        change = dict.fromkeys([*self.states, ""], 0)
        for flow, code in zip(self.flows, self._compiled_rates, strict=True):
            rate = eval(code, scope)
            change[flow.source] -= rate
            change[flow.target] += rate
        growth = -change[""] if self.in_proportions else 0
        return {state: change[state] - growth * y[state] for state in self.states}

    def eigenvalues(self, p, equilibrium):
        """Those of the Jacobian within the conserved totals, each of which fixes its first member."""
        y = {state: mp.mpf(equilibrium.get(state, 0)) for state in self.states}
        fixed = {state: members[0] for members in self.conserved for state in members}
        free = [state for state in self.states if fixed.get(state) != state]
        step = _STEP * sum(y.values())
        columns = []
        for state in free:
            moved = y | {state: y[state] + step}
            if state in fixed:
                moved[fixed[state]] -= step
            change = self.derivatives(p, moved)  # which is zero before the move
            columns.append([change[other] / step for other in free])
        rounded = np.array(columns, dtype=float)
        values = np.linalg.eigvals(rounded)
        if len(free) == 1 or abs(values.real).min() > _CLEAR * np.linalg.norm(rounded):
            return values
        return np.array(mp.eig(mp.matrix(columns), right=False), dtype=complex)
