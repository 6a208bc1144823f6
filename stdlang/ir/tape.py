"""A small model's rates with every group written out, as a list of scalar instructions for interval arithmetic."""

from __future__ import annotations

from typing import NamedTuple

from stdlang.base.arrays import Ints

# What an instruction computes from the earlier nodes a and b.
LEAF, ADD, MUL, NEGATE, INVERSE, SHARE, WHOLE_POWER, POWER, EXP, LOG, MAX, STEP, FLOOR, SIN = range(14)
"""SHARE is a / (a + b). WHOLE_POWER's b is the exponent itself. STEP is 1 where a > 0, and otherwise 0."""
COPY, RATIO, LINEAR, STEPS = range(14, 18)
"""These are only in the graph of a stochastic run. For a lookup, b is the place of its table."""
ALL = -1  # as an element's place: every element has this one value


class Element(NamedTuple):
    """One number of a variable. The time is "t"."""

    name: str
    place: int = 0


class Tape(NamedTuple):
    """The nodes are the unknowns, then the `inputs`, then what follows from the inputs alone, and then the rest.

    `code` has a row for each node: its instruction, a, b, and a bit for each unknown that it depends on.
    """

    code: Ints
    inputs: list[Element | float]
    first_moving: int
    rates: list[int]  # of each state
    balances: list[tuple[list[int], int]]  # states that flows connect, and the rate of their total
    laws: list[int]  # each conserved total, less its amount
    singular: list[int]  # denominators, and the bases of fractional powers
