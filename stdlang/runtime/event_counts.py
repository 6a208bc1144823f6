"""Find the counts whose rates are sums of flows' rates. In a stochastic run, these count the events of those flows.

The rates are compared at random values of the parameters, the states and the time. Every operation other than
arithmetic is first replaced by an arbitrary smooth function, so that what holds at those values holds at all.
"""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.ir import operations as op
from stdlang.ir.checked import Flow
from stdlang.ir.equations import Variable, flat_positions, read_by
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.nodes import Sub
from stdlang.runtime.compiled import Compiled

_ARITHMETIC = (op.ADD, op.MUL, op.DIVIDE, op.RATIO, op.TIMES_OR_ZERO, op.FINITE_OR_ZERO, op.POSITIVE)
_SPARE = 8  # samples beyond the number of unknowns
_MOST_CHANNELS = 1500  # that are tried one by one, which takes cubic time; in a larger model only whole flows are
_MOST_NUMBERS = 50_000_000  # in the samples
_MOST_TIED = 14  # rates that depend on each other, all of whose combinations are tried
_EQUAL, _DEPENDENT = 1e-10, 1e-11  # relative: a residual, and a singular value, that are only rounding
_INVOLVED = 1e-5  # a coefficient that is more than rounding


def of(model: Compiled) -> dict[str, tuple[Ints, Ints]]:
    """For each such count, some channels and the element to which each adds."""
    counts, flows = model.equations.of_kind("count"), model.checked.flows
    if not counts or not flows:
        return {}
    firsts = np.cumsum([0, *(flow.statement.count_of_passes for flow in flows)])
    found = {}
    samples = _samples(model, 2 * len(flows) + _SPARE)
    for count in counts if samples else ():
        ways = [(k, elements) for k, flow in enumerate(flows) for elements in _ways(count, flow)]
        columns = np.zeros((len(ways), *samples[count.name].shape))
        for column, (k, elements) in zip(columns, ways, strict=True):
            np.add.at(column, elements, samples[""][firsts[k] : firsts[k + 1]])
        if (
            ways
            and (chosen := _subsets(columns.reshape(len(ways), -1), samples[count.name].reshape(1, -1))) is not None
        ):
            pairs = [(firsts[k] + np.arange(len(at)), at) for k, at in itertools.compress(ways, chosen[0])]
            channels, elements = np.concatenate([np.zeros((2, 0), np.int64), *map(np.stack, pairs)], axis=1)
            found[count.name] = channels, elements
    rest = [count for count in counts if count.name not in found]
    samples = _samples(model, firsts[-1] + _SPARE) if rest and firsts[-1] <= _MOST_CHANNELS else {}
    for count in rest if samples else ():
        if (chosen := _subsets(samples[""], samples[count.name])) is not None:
            elements, channels = np.nonzero(chosen)
            found[count.name] = channels, elements
    return found


def _ways(count: Variable, flow: Flow) -> Iterator[Ints]:
    """For each way to match the count's groups with the flow's indices, the element of each pass."""
    indices = [index for axis in count.axes for index in axis.indices(0)]
    choices = [[loop.over for loop in flow.loops if loop.over.dimension == index.dimension] for index in indices]
    for chosen in itertools.product(*choices):
        yield flat_positions([Sub(index) for index in chosen], count.shape, flow.loops)


def _generic(operation: op.Operation) -> Callable[..., Floats]:
    weights = np.random.default_rng(zlib.crc32(operation.name.encode())).uniform(1.0, 2.0, 4)

    def value(*args: Floats) -> Floats:
        if operation in op.LOOKUPS:
            args = np.array([zlib.crc32(args[0].tobytes()) / 2.0**32]), args[1]
        deciding = args[:1] if operation is op.IF else args
        if all(np.ndim(arg) == 0 or arg.shape[-1] == 1 for arg in deciding) and operation not in op.LOOKUPS:
            return operation.value(*args)  # it is settled by the groups alone
        if operation is op.IF:
            return args[0] * args[1] + (1 - args[0]) * args[2]
        if operation is op.POW and np.ndim(args[1]) == 0 and args[1] == round(float(args[1])):
            return operation.value(*args)
        return 0.5 + 0.4 * np.sin(weights[0] + sum(weights[1 + k % 3] * np.arcsinh(x) for k, x in enumerate(args)))

    return value


def _samples(model: Compiled, size: int) -> dict[str, Floats]:
    """The rates of each count, and under "" those of the channels, with a column for each sample. Or else nothing."""
    equations, random = model.equations, np.random.default_rng(0)
    rates, counts = [flow.statement for flow in model.checked.flows], equations.of_kind("count")
    free = {v.name for v in equations.of_kind("param", "state")}
    terms = [term for term in equations.terms if equations.variables[term.name].kind == "count"]
    order = equations.needed(read_by([*rates, *terms]), free)
    drawn = [equations.variables[name] for name in sorted(free)]
    if size * (sum(v.size for v in drawn) + sum(rate.count_of_passes for rate in rates)) > _MOST_NUMBERS:
        return {}
    values = {v.name: random.uniform(0.2, 1.8, (*v.shape, size)) for v in drawn} | {"t": random.uniform(0.2, 1.8, size)}
    generic = {each: _generic(each) for each in op.OPERATIONS.values() if each not in _ARITHMETIC}
    interpreter = Interpreter(equations, generic)
    interpreter.fill(values, order)
    found = {count.name: np.zeros((count.size, size)) for count in counts}
    for term in terms:
        places = flat_positions(term.subs, equations.variables[term.name].shape, term.loops)
        np.add.at(found[term.name], places, interpreter.passes(values, term))
    found[""] = np.concatenate([interpreter.passes(values, rate) * np.ones(size) for rate in rates])
    return found if np.isfinite(found[""]).all() else {}


def _subsets(parts: Floats, totals: Floats) -> Bools | None:
    """For each row of `totals`, the rows of `parts` that add up to it, if exactly one choice does."""
    used = np.flatnonzero(parts.any(axis=1))
    if not len(used) or not np.isfinite(totals).all():
        return None
    weights = 1 / np.maximum(np.abs(parts).max(axis=0), np.finfo(float).tiny)
    rows, totals = parts[used] * weights, totals * weights
    sizes = np.linalg.norm(rows, axis=1)
    left, singular, right = np.linalg.svd(rows / sizes[:, None], full_matrices=len(rows) > rows.shape[1])
    rank = int((singular > _DEPENDENT * singular[0]).sum())
    solutions = (totals @ right[:rank].T / singular[:rank]) @ left[:, :rank].T / sizes
    ties = np.abs(left[:, rank:] @ left[:, rank:].T) > _INVOLVED  # rates that others can stand in for
    is_tied = ties.any(axis=1)
    found = np.zeros((len(totals), len(parts)), bool)
    for row, solution, total in zip(found, solutions, totals, strict=True):
        chosen, pending = ~is_tied & (solution > 0.5), is_tied & (np.abs(solution) > _INVOLVED)
        while pending.any():
            tied = np.arange(len(rows)) == pending.argmax()
            while (wider := ties[tied].any(axis=0)).sum() > tied.sum():
                tied = wider
            if (own := _only_subset(rows[tied], solution[tied] @ rows[tied])) is None:
                return None
            chosen[tied], pending[tied] = own, False
        if np.linalg.norm(rows[chosen].sum(axis=0) - total) > _EQUAL * np.linalg.norm(total):
            return None
        row[used] = chosen
    return found


def _only_subset(rows: Floats, total: Floats) -> Bools | None:
    if len(rows) > _MOST_TIED:
        return None
    choices = np.array(list(itertools.product([False, True], repeat=len(rows))))
    kept = slice(len(rows) + _SPARE)
    misses = np.linalg.norm(choices @ rows[:, kept] - total[kept], axis=1)
    fitting = choices[misses <= _INVOLVED * np.linalg.norm(total[kept])]
    return fitting[0] if len(fitting) == 1 else None
