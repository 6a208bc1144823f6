"""The terms of the rates, one by one, each with the size that its rounding error is relative to.

This is a running error analysis. A number is held as a complex one, whose real part is its value and whose imaginary
part is its gross size: what it would be if nothing in it cancelled. Sums of such pairs are then ordinary sums.

A condition on the state that could go either way is sent both ways, in different samples. So a cap or a threshold is
felt even if no sample comes near it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.base.arrays import Bools, Complexes, Floats, Ints
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Loop, flat_positions, read_by
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.nodes import Formula
from stdlang.runtime.compiled import Compiled

ROUNDING = 1e-13
"""Of its gross size: a sum below this has cancelled. It allows for some hundreds of roundings."""
_DIGIT = 1009.0  # a far digit of a logarithm is as good as a coin, and falls the same way wherever a condition recurs
_SMOOTH_SAMPLES, _PIECEWISE_SAMPLES = 3, 48  # the second all but surely meets each outcome of three conditions
_HELD = 1_000_000  # elements of one variable, over the samples that are evaluated together
_Number: TypeAlias = Complexes | Floats | float


class Term(NamedTuple):
    """A formula, and its ends: the states that it is added to in each pass, and the sign. A transfer has two."""

    statement: Assign
    ends: list[tuple[Ints, float]]


def of(model: Compiled) -> list[Term]:
    def make() -> list[Term]:
        found: dict[tuple[tuple[Loop, ...], tuple[str, ...]], Term] = {}
        for statement in model.equations.terms:
            variable = model.equations.variables[statement.name]
            if variable.kind == "state":
                places = flat_positions(statement.subs, variable.shape, statement.loops)
                for sign, factors in _summands(statement.formula):
                    term = Term(Assign("", (), statement.loops, formulas.mul(1.0, *factors)), [])
                    ends = found.setdefault((statement.loops, tuple(sorted(map(repr, factors)))), term).ends
                    ends.append((model.layout[variable.name].start + places, sign))
        return list(found.values())

    return model.cached("terms", make)


def _summands(formula: Formula) -> list[tuple[float, list[Formula]]]:
    """The sign and the factors of each."""
    if isinstance(formula, float):
        return [(float(np.sign(formula)), [] if abs(formula) == 1 else [abs(formula)])]
    if formulas.is_a(formula, op.ADD):
        return [summand for part in formula.args for summand in _summands(part)]
    if formulas.is_a(formula, op.RATIO) and len(top := _summands(formula.args[0])) == 1:
        return [(top[0][0], [op.RATIO(formulas.mul(1.0, *top[0][1]), formula.args[1])])]
    if not formulas.is_a(formula, op.MUL):
        return [(1.0, [formula])]
    if len(formula.args) == 2 and formula.args[0] == -1.0:
        return [(-sign, factors) for sign, factors in _summands(formula.args[1])]
    parts = [own[0] if len(own := _summands(part)) == 1 else (1.0, [part]) for part in formula.args]
    return [(float(np.prod([sign for sign, _ in parts])), [factor for _, factors in parts for factor in factors])]


def is_piecewise(model: Compiled) -> bool:
    """Whether some rate jumps or bends as the state changes."""
    return bool(_breaks(model))


def may_jump(model: Compiled) -> bool:
    """Whether some rate uses an operation that jumps as the state changes."""
    return any(breaks.jumps for breaks in _breaks(model))


def _breaks(model: Compiled) -> list[op.Break]:
    def make() -> list[op.Break]:
        equations, statements = model.equations, [term.statement for term in of(model)]
        lets = equations.needed(read_by(statements), model.layout)
        statements += [statement for name in lets for statement in equations.definitions.get(name, ())]
        parts = (part for statement in statements for part in formulas.applications(statement.formula))
        return [p.op.breaks for p in parts if p.op.breaks and not equations.moving.isdisjoint(formulas.names(p))]

    return model.cached("breaks", make)


def samples_needed(model: Compiled) -> int:
    """To tell whether a sum of terms is 0 at every state."""
    return _PIECEWISE_SAMPLES if is_piecewise(model) else _SMOOTH_SAMPLES


def _pair(value: _Number, size: _Number) -> Complexes:
    found = np.array(value, complex)
    found.imag = _value(size)
    return found


def _value(x: _Number) -> Floats:
    return np.asarray(x).real


def _gross(x: _Number) -> Floats:
    return np.asarray(np.fmax(np.asarray(x).imag, np.abs(_value(x))))


def _loss(x: _Number) -> Floats:
    """The factor by which cancellation has magnified the relative error."""
    return np.where(_value(x) == 0, 1.0, np.fmax(np.asarray(x).imag / np.abs(_value(x)), 1.0))


def _sum(*args: _Number) -> Complexes:
    return _pair(sum(map(_value, args)), sum(map(_gross, args)))


def _scaled(operation: op.Operation, *args: _Number) -> Complexes:
    """For a product or a quotient, whose relative error is about the worst of its operands'."""
    value = operation.value(*map(_value, args))
    return _pair(value, np.abs(value) * functools.reduce(np.fmax, map(_loss, args)))


def _function(operation: op.Operation, *args: _Number) -> Complexes:
    """A condition that was sent the other way may leave an operand outside the function's domain."""
    value = operation.value(*map(_value, args))
    if np.isnan(value).any():
        value = np.where(np.isnan(value), operation.value(*(np.abs(_value(x)) for x in args)), value)
    if operation in (op.POW, op.SQRT):
        return _pair(value, np.abs(value) * _loss(args[0]))
    has_one_sign = operation in (op.EXP, op.FLOOR, op.CEIL, op.TANH, op.LOG1P) or operation.is_condition
    return _pair(value, np.abs(value) * (_loss(args[0]) if has_one_sign else 2.0))


def _difference(a: _Number, b: _Number) -> Floats:
    """a - b. If it varies with the state, and has terms of both signs, its sign is left to chance."""
    difference = np.asarray(_value(a) - _value(b))
    if not difference.ndim or difference.shape[-1] == 1:
        return difference
    size, varies = _gross(a) + _gross(b), np.ptp(difference, axis=-1, keepdims=True) > 0
    opposed = np.where(_value(a) * _value(b) > 0, 2 * np.fmin(np.abs(_value(a)), np.abs(_value(b))), 0.0)
    opposed = opposed + (_gross(a) - np.abs(_value(a))) + (_gross(b) - np.abs(_value(b)))
    is_open = varies & (opposed > 0) & (np.abs(difference) > ROUNDING * size)
    return np.where(is_open & (np.floor(_DIGIT * np.log(opposed / size)) % 2 == 1), -difference, difference)


def _comparison(operation: op.Operation, a: _Number, b: _Number) -> Floats:
    return operation.value(_difference(a, b), 0.0)


def _choice(condition: _Number, a: _Number, b: _Number) -> Complexes:
    return np.where(_value(condition), a, b)


def _rounded(operation: op.Operation, x: _Number) -> Complexes:
    """The floor of a small number is 0 only until it reaches 1."""
    return _function(operation, _value(x) + ((_value(x) > 0) & (_value(x) < 1) & (_difference(x, 1.0) > 0)))


def _arithmetic() -> dict[op.Operation, Callable[..., _Number]]:
    rules: dict[op.Operation, Callable[..., _Number]] = {
        operation: functools.partial(_function, operation) for operation in op.OPERATIONS.values()
    }
    rules |= {o: functools.partial(_scaled, o) for o in (op.MUL, op.DIVIDE, op.RATIO, op.TIMES_OR_ZERO, op.POSITIVE)}
    rules |= {o: functools.partial(_comparison, o) for o in op.COMPARISONS}
    rules |= {o: functools.partial(_rounded, o) for o in (op.FLOOR, op.CEIL)}
    rules |= {
        op.ADD: _sum,
        op.IF: _choice,
        op.MAX: lambda a, b: _choice(_comparison(op.GE, a, b), a, b),
        op.MIN: lambda a, b: _choice(_comparison(op.LE, a, b), a, b),
        op.ABS: lambda x: _pair(np.where(_difference(x, 0.0) >= 0, _value(x), -_value(x)), _gross(x)),
    }
    return rules


def values(field: VectorField, samples: Floats, chosen: Sequence[Term]) -> Iterator[tuple[slice, int, Floats, Floats]]:
    """Some of the samples, the number of a term, and its values and gross sizes there, as passes × samples.

    Each sample is a row that holds the states, the counts and the lagged copies.
    """
    model, parameters, equations = field.model, field.parameters, field.model.equations
    interpreter = model.cached("gross", lambda: Interpreter(equations, _arithmetic()))  # type: ignore[arg-type]
    given = {name: parameters.get(name) for name in parameters.overrides if name not in model.layout}
    order = equations.needed(read_by(term.statement for term in chosen), given.keys() | model.layout.keys())
    largest = max([1, *(t.statement.count_of_passes for t in chosen), *(equations.variables[v].size for v in order)])
    batches = max(1, min(len(samples) // 2, len(samples) * largest // _HELD))  # a single sample would seem not to vary
    for batch in np.array_split(np.arange(len(samples)), batches) if chosen else ():
        cut = slice(batch[0], batch[-1] + 1)
        known = given | {"t": np.array([field.t])}
        for name, place in model.layout.items():
            known[name] = samples[cut, place].T.reshape(*equations.variables[name].shape, len(batch))
        interpreter.fill(known, order)
        for k, term in enumerate(chosen):
            found = interpreter.passes(known, term.statement)
            found = np.broadcast_to(found, (len(found), len(batch)))
            yield cut, k, found.real, _gross(found)


def totals(field: VectorField, samples: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """The rate of change of each set of states that share a label, and its gross size, as samples × labels.

    A transfer within a set is left out, so it adds no rounding error however fast it is. So is the label -1.
    """
    chosen, ends = [], []
    for term in of(field.model):
        own = [(labels[places], sign) for places, sign in term.ends]
        net = [sum(sign * (label == other) for other, sign in own) * (label >= 0) for label, _ in own]
        kept = [(np.flatnonzero(total), label, sign) for total, (label, sign) in zip(net, own, strict=True)]
        if any(len(passes) for passes, _, _ in kept):
            chosen.append(term)
            ends.append(kept)
    rates, sizes = np.zeros((2, labels.max() + 1, len(samples)))
    with np.errstate(all="ignore"):
        for cut, k, value, size in values(field, samples, chosen):
            for passes, label, sign in ends[k]:
                np.add.at(rates[:, cut], label[passes], sign * value[passes])
                np.add.at(sizes[:, cut], label[passes], size[passes])
    return rates.T, sizes.T


def weighted(field: VectorField, samples: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Like `totals`, for each row of weights."""
    terms, nets = of(field.model), []
    for term in terms:
        parts = np.array([sign * weights[:, places] for places, sign in term.ends])
        nets.append(np.where(np.abs(net := parts.sum(axis=0)) > ROUNDING * np.abs(parts).sum(axis=0), net, 0.0))
    rates, sizes = np.zeros((2, len(weights), len(samples)))
    with np.errstate(all="ignore"):
        for cut, k, value, size in values(field, samples, terms):
            used = nets[k].any(axis=0)
            rates[:, cut] += nets[k][:, used] @ value[used]
            sizes[:, cut] += np.abs(nets[k][:, used]) @ size[used]
    return rates.T, sizes.T


def changing(field: VectorField, y: Floats) -> Bools:
    """The states whose rate at y is more than rounding error."""
    rates, gross = totals(field, with_copies(field.model, y)[None], np.arange(field.n))
    return ~(np.abs(rates[0]) <= ROUNDING * gross[0])
