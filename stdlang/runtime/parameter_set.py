"""A model at one set of parameters, or at a batch of them: all the work that is done once for each set."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import Diagnostic, SolveError, SpecError, spec_error
from stdlang.ir.checked import START
from stdlang.ir.interpreter import Override, column, overridden
from stdlang.ir.routines import KernelName
from stdlang.native.loader import aligned
from stdlang.runtime import arguments, inputs
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.start import Start

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Settle: TypeAlias = Callable[["ParameterSet", float, Ints | None], Start]  # takes the time, and a flag that halts it
_T = TypeVar("_T")
_CACHED = 64  # entries; each new start time adds some, so the cache is emptied beyond this
_ROUNDING = 1e-12  # of the largest state; a remainder such as 1 - a - b may be negative by this much

_DECIMALS, _MEANT = 6, 1e-14  # a time this close, relatively, to one with so few decimals was meant to be that one


class ParameterSet:
    """`values` holds what has been computed so far, in the interpreter's form.

    With `settle`, runs start where that takes the declared initial values, and so do those of any set made from this.
    """

    def __init__(
        self,
        model: Compiled,
        overrides: Mapping[str, Override],
        values: dict[str, Floats],
        batch: int = 1,
        settle: Settle | None = None,
    ) -> None:
        self.settle = settle
        self.model = model
        self.overrides = overrides
        self.values = values
        self.batch = batch
        self._cache: dict[Hashable, object] = {}
        self._parent_cache: dict[Hashable, object] = {}  # of the set that this one was changed from
        self._changed: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[type[ParameterSet], tuple[object, ...]]:
        return ParameterSet, (self.model, self.overrides, {}, self.batch, self.settle)

    @staticmethod
    def of(
        model: Compiled, params: Mapping[str, object] | None = None, initial: Mapping[str, object] | None = None
    ) -> ParameterSet:
        default = model.cached("default", lambda: ParameterSet(model, {}, {}))
        if params is None and initial is None:
            return default
        given = arguments.overrides(model, params, arguments.EITHER)
        return default.changed(arguments.merged(given, arguments.overrides(model, initial, ("state",))))

    def changed(self, overrides: Mapping[str, Override]) -> ParameterSet:
        if not overrides:
            return self
        names = tuple(overrides)
        stale = self.model.cached(("stale", names), lambda: self.model.equations.depending_on(names))
        values = {name: value for name, value in list(self.values.items()) if name not in stale}
        for name in names:  # what is there need not be computed again before it is overridden
            if name in self.values and stale.isdisjoint(self.model.equations.reads.get(name, ())):
                values[name] = self.values[name]
                for places, given in overrides[name]:
                    values[name] = overridden(values[name], places, given)
        batch = max(self.batch, *(given.shape[1] for override in overrides.values() for _, given in override))
        child = ParameterSet(self.model, arguments.merged(self.overrides, overrides), values, batch, self.settle)
        child._changed = names
        if batch == 1:
            child._parent_cache = self._cache
        return child

    def with_value(self, name: str, element: int | None, value: float) -> ParameterSet:
        return self.changed({name: [(slice(None) if element is None else [element], np.array([[value]]))]})

    def starting_at(self, t: float) -> ParameterSet:
        is_open = START in self.model.equations.variables and self.model.checked.start is None
        return self.with_value(START, None, t) if is_open else self

    def part(self, cut: slice | Ints | list[int]) -> ParameterSet:
        """Some of the batch."""
        overrides = {
            name: [(at, column(given, cut)) for at, given in override] for name, override in self.overrides.items()
        }
        values = {name: column(value, cut) for name, value in list(self.values.items())}
        batch = len(range(self.batch)[cut]) if isinstance(cut, slice) else len(cut)
        return ParameterSet(self.model, overrides, values, batch, self.settle)

    def settling(self, settle: Settle | None) -> ParameterSet:
        """The same values, with another way to start. None starts from the declared initial values."""
        if settle is self.settle:
            return self
        return ParameterSet(self.model, self.overrides, dict(self.values), self.batch, settle)

    def starting_from(self, y: Floats) -> ParameterSet:
        """The same parameters, whose runs start from exactly these states."""
        given: dict[str, Override] = {
            v.name: [(slice(None), y[self.model.layout[v.name], None])] for v in self.model.states
        }
        return self.settling(None).changed(given)

    def cached(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Compute once something that depends on this parameter set alone."""
        if (found := self._cache.get(key)) is None:
            if len(self._cache) > _CACHED:
                self._cache = {}
            found = self._cache[key] = make()
        return found  # type: ignore[return-value]  # the key decides the type; `cast` would cost a call

    def get(self, name: str) -> Floats:
        if name not in self.values:
            self._fill([name])
        return self.values[name]

    def number(self, name: str, element: int | None = None) -> float:
        return float(self.get(name).flat[element or 0])

    def _fill(self, names: Iterable[str]) -> None:
        fresh = dict(self.values)  # other threads never see a value before it is overridden
        self.model.interpreter.fill(fresh, self.model.equations.needed(names, fresh), self.overrides)
        self.values.update(fresh)

    def constants(self, name: KernelName) -> Floats:
        """The kernel's vector p, as batch × length."""
        return self.cached(name, lambda: self._constants(name))

    def _constants(self, name: KernelName) -> Floats:
        inherited, changed = self._parent_cache.get(name), self._changed
        if inherited is None and self.overrides and self.batch == 1:
            inherited, changed = ParameterSet.of(self.model).constants(name), tuple(self.overrides)
        if not isinstance(inherited, np.ndarray):
            return self._all_constants(name)
        own, hoisted, places = self.model.cached((name, changed), lambda: self.model.affected(name, changed))
        if not all(key in self.values for key in own):
            self._fill(own)
        values, found = dict(self.values) if hoisted else self.values, inherited.copy()
        if hoisted:
            self.model.hoisting(name).fill(values, hoisted)
        for key, place in places:
            found[0, place] = values[key].ravel()
        return found

    def constant_parts(self, name: KernelName) -> tuple[list[Floats], list[Floats]]:
        """The kernel's constants, each as length × batch or length × 1, and its tables, each after its length."""
        kernel, interpreter = self.model.kernel(name), self.model.hoisting(name)
        order = self.model.cached(
            ("order", name), lambda: interpreter.equations.needed([*kernel.constants, *kernel.tables], ())
        )
        self._fill(key for key in order if key not in kernel.hoisted and key not in self.values)
        values = dict(self.values)
        interpreter.fill(values, [key for key in order if key in kernel.hoisted])
        pieces = [values[key].reshape(-1, values[key].shape[-1]) for key in kernel.constants]
        return pieces, [np.append(values[key].shape[1], values[key]) for key in kernel.tables]

    def _all_constants(self, name: KernelName) -> Floats:
        pieces, tables = self.constant_parts(name)
        if tables:
            first = sum(map(len, pieces)) + len(tables)
            pieces += [np.cumsum([first, *map(len, tables[:-1])])[:, None], *(table[:, None] for table in tables)]
        found, start = aligned(self.batch * max(1, sum(map(len, pieces)))).reshape(self.batch, -1), 0
        for piece in pieces:
            found[:, start : start + len(piece)] = piece.T
            start += len(piece)
        return found

    def initial(self, t: float = 0.0) -> Floats:
        """The declared initial values of the states and counts, as batch × n."""
        owner = self.as_regards("initial", self.model.initial_order)
        return owner.cached(("initial", t), lambda: owner._initial(t))

    def settled(self, t: float, halt: Ints | None = None) -> Start | None:
        """The start at equilibrium of runs from the time t, if they have one."""
        settle = self.settle
        return self.cached(("settled", t), lambda: settle(self.starting_at(t), t, halt)) if settle else None

    def first(self, t: float, halt: Ints | None = None) -> Floats:
        """The states and counts with which runs from the time t start, as batch × n."""
        start = self.settled(t, halt)
        if start and start.reasons:
            raise SolveError(next(iter(start.reasons.values())))
        return start.y if start else self.initial(t)

    def as_regards(self, key: str, names: Iterable[str]) -> ParameterSet:
        """The default set if none of these variables is overridden, so that work on them is shared."""
        shared = self.model.cached(("shared", key, *self.overrides), lambda: self.overrides.keys().isdisjoint(names))
        return ParameterSet.of(self.model) if shared and self.batch == 1 else self

    def at_start(self, t: float) -> dict[str, Floats]:
        """The initial values, and all that they read. The spec's own start, if it has one, comes before t."""
        start = self.model.checked.start
        values = {**self.values, "t": np.array([t if start is None else start])}
        missing = [name for name in self.model.initial_order if name not in values]
        self.model.interpreter.fill(values, missing, self.overrides)
        return values

    def _initial(self, t: float) -> Floats:
        model, values = self.model, self.at_start(t)
        y = np.zeros((self.batch, model.n))
        for v in model.states:
            y[:, model.layout[v.name]] = values[v.name].reshape(v.size, -1).T
        if model.is_in_proportions:
            y[:, : model.n_states] *= ~model.accumulators
            y /= np.maximum(y.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return y

    def _is_plainly_sound(self, t: float) -> bool:
        """A quick test, which looks only at what differs from the set that this one was changed from."""
        model, default, changed = self.model, ParameterSet.of(self.model), self._changed
        if self._parent_cache is default._cache:
            default.cached(("faults", t), lambda: default.faults(t))
        if self._parent_cache.get(("faults", t)) != {} or model.checked.lags:
            return False
        names = model.cached(("checked after", changed), lambda: model.checked_after(changed))
        return bool(names and np.isfinite(np.concatenate([self.get(name) for name in names], axis=None)).all())

    def faults(self, t: float = 0.0) -> dict[int, Diagnostic]:
        """Why some of the batch cannot start."""
        found = self._faulty_values(t)
        return inputs.faults(self) | found if self.model.checked.inputs else found

    def _faulty_values(self, t: float) -> dict[int, Diagnostic]:
        if self._is_plainly_sound(t):
            return {}
        model, found = self.model, {}
        parameters = model.cached("parameters", lambda: model.equations.of_kind("param"))
        self._fill(v.name for v in parameters if v.name not in self.values)
        y = self.initial(t)
        unsigned = y[:, : model.n_states][:, model.unsigned]
        everything = np.concatenate([y.ravel(), *(self.values[v.name].ravel() for v in parameters)])
        if np.isfinite(everything).all() and not (unsigned < 0).any() and not model.checked.lags:
            return {}
        checks = [(v, self.values[v.name], False) for v in parameters]
        checks += [(v, y[:, model.layout[v.name]].T, not v.signed) for v in model.states]
        checks += [(model.equations.variables[lag], self.get(lag), True) for lag in model.checked.lags]
        for variable, values, at_least_zero in reversed(checks):
            values = np.broadcast_to(values.reshape(variable.size, -1), (variable.size, self.batch))
            floor = -_ROUNDING * np.abs(np.nan_to_num(y)).max(axis=1) if variable.kind == "state" else 0.0
            wrong = ~np.isfinite(values) | (at_least_zero & (values < floor))
            for run in np.flatnonzero(wrong.any(axis=0)):
                k = int(wrong[:, run].argmax())
                what = {"state": "the initial value of ", "param": "the parameter "}.get(variable.kind)
                message = f"{what + variable.element(k) if what else 'the lag'} is {values[k, run]:g}"
                hint = (
                    "it cannot be negative"
                    if np.isfinite(values[k, run])
                    else "check the values that it is computed from"
                )
                found[int(run)] = Diagnostic("E501", message, variable.span, hint)
        return found

    def checked(self, t: float = 0.0) -> ParameterSet:
        if faults := self.cached(("faults", t), lambda: self.faults(t)):
            raise spec_error(self.model.checked.source, faults.values())
        return self

    def at(self, t: ArrayLike, y: Floats, names: Iterable[str], beside: Mapping[str, Floats] = {}) -> dict[str, Floats]:
        """The named values and all that they read, at times t and rows of y. A count that y lacks is its rate.

        `beside` has a value in each row for the variables that stand for columns of data.
        """
        model, equations = self.model, self.model.equations
        counts = (
            [v.name for v in equations.of_kind("count") if y.shape[1] < model.n] if model.n > model.n_states else ()
        )
        order = equations.needed(names, model.layout.keys() - counts if counts else model.layout)
        for name in order:
            if equations.variables[name].size * (1 if equations.is_static(name) else len(y)) > limits.OUTPUT:
                raise SpecError(
                    f"'{equations.variables[name].label}' would hold more than {limits.OUTPUT:,} numbers. "
                    "Ask for fewer times or groups."
                )
        self._fill([name for name in order if equations.is_static(name)])
        values = {**self.values, "t": np.asarray(t, float).reshape(-1)}
        if self.batch > 1 and len(y) > self.batch:  # each run has several rows
            repeats = len(y) // self.batch
            values |= {
                name: np.repeat(values[name], repeats, axis=-1)
                for name in order
                if name in self.values and values[name].shape[-1] > 1
            }
        for name, place in model.layout.items():
            # Without a history, a lagged copy is the state itself.
            if place.stop <= y.shape[1] or equations.variables[name].kind == "lagged":
                places = place if place.stop <= y.shape[1] else model.sources[place]
                values[name] = y[:, places].T.reshape(*equations.variables[name].shape, len(y))
        for name, cells in beside.items():
            values[name] = np.broadcast_to(cells, (*equations.variables[name].shape, len(y)))
        model.interpreter.fill(values, [name for name in order if name not in values])
        return values

    def quantity(self, name: str, t: ArrayLike, y: Floats, beside: Mapping[str, Floats] = {}) -> Floats:
        """One value as users see it: a row for each row of y, then its groups."""
        return self.quantities([name], t, y, beside)[name]

    def quantities(self, names: list[str], t: ArrayLike, y: Floats, beside: Mapping[str, Floats]) -> dict[str, Floats]:
        """The same for several, which share what they are computed from."""
        equations, found = self.model.equations, {}
        values = self.at(t if equations.timed.isdisjoint(names) else _as_meant(t), y, names, beside)
        for variable in map(equations.variables.__getitem__, names):
            flat = np.broadcast_to(values[variable.name].reshape(variable.size, -1), (variable.size, len(y)))
            found[variable.name] = flat.T.reshape(len(y), *variable.outer_shape)
        return found


def _as_meant(times: ArrayLike) -> Floats:
    """So that an input which steps at 1 has done so at ten times 0.1."""
    t = np.asarray(times, float)
    short = np.round(t, _DECIMALS)
    return np.where(np.abs(short - t) <= _MEANT * np.abs(t), short, t)
