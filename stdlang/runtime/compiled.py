"""A checked model with its kernels, each made when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import SpecError
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import GROWTH, Adjoint, Checked
from stdlang.ir.equations import Assign, Variable, extent, offsets, read_by
from stdlang.ir.interpreter import Interpreter
from stdlang.ir.nodes import TIME, Apply, Ref
from stdlang.ir.routines import Form, Kernel, KernelName

if TYPE_CHECKING:
    from stdlang.runtime.integrator import Integrator

_T = TypeVar("_T")


class Compiler(Protocol):
    """What the runtime may ask of the earlier stages."""

    @property
    def folder(self) -> Path: ...
    def kernel(self, model: Checked, name: KernelName) -> Kernel: ...
    def address(self, kernel: Kernel, form: Form) -> int: ...
    def module(self, model: Checked) -> str: ...
    def tangent(self, model: Checked, directions: int) -> Checked: ...
    def adjoint(self, model: Checked, free: tuple[str, ...]) -> Adjoint | None: ...
    def refined(self, model: Checked) -> Checked: ...


class Compiled:
    def __init__(self, checked: Checked, compiler: Compiler) -> None:
        self.checked = checked
        self.compiler = compiler
        self.equations = equations = checked.equations
        self.interpreter = Interpreter(equations)
        self.layout = equations.layout
        self.states = equations.of_kind("state")
        self.n_states = sum(v.size for v in self.states)
        self.n = self.n_states + sum(v.size for v in equations.of_kind("count"))
        self.width = extent(self.layout)
        self.is_in_proportions = GROWTH in equations.variables
        self.idle: list[Integrator] = []  # between runs
        self._cache: dict[Hashable, object] = {}

    def __reduce__(self) -> tuple[type[Compiled], tuple[Checked, Compiler]]:
        return Compiled, (self.checked, self.compiler)

    def cached(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Compute once something that depends on the model alone."""
        if key not in self._cache:
            self._cache.setdefault(key, make())
        return self._cache[key]  # type: ignore[return-value]  # the key decides the type; `cast` would cost a call

    def kernel(self, name: KernelName) -> Kernel:
        return self.cached(("kernel", name), lambda: self.compiler.kernel(self.checked, name))

    def address(self, name: KernelName, form: Form = "single") -> int:
        return self.cached(("address", name, form), lambda: self.compiler.address(self.kernel(name), form))

    def hoisting(self, name: KernelName) -> Interpreter:
        """An interpreter that also knows the kernel's own constants."""
        return self.cached(("hoisting", name), lambda: Interpreter(self.equations.extended(self.kernel(name).hoisted)))

    def affected(
        self, name: KernelName, changed: tuple[str, ...]
    ) -> tuple[list[str], list[str], list[tuple[str, slice]]]:
        """After a change: the model's and the hoisted variables to compute, and the constants to rewrite."""
        kernel, equations = self.kernel(name), self.hoisting(name).equations
        stale = equations.depending_on(changed)
        places = offsets(equations.variables[key] for key in kernel.constants)
        rewritten = [(key, place) for key, place in places.items() if key in stale]
        order = equations.needed([key for key, _ in rewritten], ())
        own = [key for key in order if key not in kernel.hoisted]
        return own, [key for key in order if key in kernel.hoisted], rewritten

    def checked_after(self, changed: tuple[str, ...]) -> list[str]:
        """The parameters that are among these or computed from them; or none, if an initial value changes too."""
        stale = self.equations.depending_on(changed)
        found = [v.name for v in self.equations.of_kind("param") if v.name in stale]
        return found if stale.isdisjoint(self.initial_order) else []

    @cached_property
    def behind_rates(self) -> list[Assign]:
        """The terms, and the statements of all that they read."""
        equations = self.equations
        used = equations.needed(read_by(equations.terms), self.layout)
        return [*equations.terms, *(s for name in used for s in equations.definitions.get(name, ()))]

    @cached_property
    def read_by_switches(self) -> list[str]:
        return self.equations.needed([switch.name for switch in self.checked.switches], ())

    def tangent(self, directions: int) -> Compiled:
        return self.cached(
            ("tangent", directions), lambda: Compiled(self.compiler.tangent(self.checked, directions), self.compiler)
        )

    @cached_property
    def refined(self) -> Compiled:
        """The same model on an age grid twice as fine."""
        return Compiled(self.compiler.refined(self.checked), self.compiler)

    def start_of(self, times: Floats) -> float:
        """When a run with these output times starts."""
        start, first = self.checked.start, times.item(0)
        if start is not None and first < start:
            raise SpecError(
                f"{self.checked.name} starts at t = {start:.10g}, so it has no values at {first:.10g}. Ask for later "
                "times, or change the spec's 'start' line."
            )
        return first if start is None else start

    def mask(self, test: Callable[[Variable], object]) -> Bools:
        """One flag for each state."""
        return np.repeat([bool(test(v)) for v in self.states], [v.size for v in self.states])

    @cached_property
    def initial_order(self) -> list[str]:
        """The states, and all that their initial values are computed from."""
        return self.equations.needed([v.name for v in self.states], ())

    @cached_property
    def infected(self) -> Bools:
        return np.concatenate([v.carriers for v in self.states])

    @cached_property
    def unsigned(self) -> Bools:
        return self.mask(lambda v: not v.signed)

    @cached_property
    def is_density(self) -> Bools:
        return self.mask(lambda v: v.is_density)

    @cached_property
    def densities(self) -> list[slice]:
        return [self.layout[v.name] for v in self.states if v.is_density]

    @cached_property
    def can_regrow(self) -> Bools:
        """The states that can grow back from next to nothing: the infected, or else all that multiply."""
        if self.infected.any():
            return self.infected
        fed = {t.name for t in self.equations.terms if not formulas.has_factor(t.formula, Ref(t.name, t.subs))}
        return self.mask(lambda v: v.name not in fed and not v.is_tangent)

    @cached_property
    def is_timed(self) -> bool:
        """Whether the rate of a state or of a count depends on the time itself."""
        return not self.equations.timed.isdisjoint(read_by(self.equations.terms))

    @cached_property
    def has_timed_conditions(self) -> bool:
        """Whether a `when` reads both the time and the state. One on the time alone changes only at breakpoints."""
        both = self.equations.timed & self.equations.moving
        return any(event.trigger in both for event in self.checked.whens)

    @cached_property
    def can_pulse(self) -> bool:
        """Whether a long step could miss a change in a rate. It cannot miss a polynomial in the time, or in inputs."""
        equations = self.equations
        lets = equations.needed(read_by(equations.terms), self.layout)
        statements = [*equations.terms, *(s for name in lets for s in equations.definitions.get(name, ()))]

        def bends(part: Apply) -> bool:
            if part.op in (op.ADD, op.MUL, op.TIMES_OR_ZERO) or part.op in op.LOOKUPS and part.args[1] == TIME:
                return False
            operands = part.args[1:] if part.op in (op.DIVIDE, op.RATIO) else part.args
            return any(not equations.timed.isdisjoint(formulas.names(operand)) for operand in operands)

        return self.is_timed and any(bends(part) for s in statements for part in formulas.applications(s.formula))

    @cached_property
    def _read_by_rates(self) -> set[str]:
        """All that the states' rates depend on; what only a count reads is not among it."""
        terms = (term for term in self.equations.terms if self.equations.variables[term.name].kind == "state")
        direct = read_by(terms)
        needed = self.equations.needed(direct, self.layout)
        found = {*direct, *(name for let in needed for name in self.equations.reads.get(let, ()))}
        return found | {lagged.state for copy, lagged in self.checked.lagged.items() if copy in found}

    @cached_property
    def is_autonomous(self) -> bool:
        return "t" not in self._read_by_rates

    @cached_property
    def accumulators(self) -> Bools:
        """The states that no rate depends on, such as the dead."""
        return self.mask(lambda v: v.name not in self._read_by_rates and not v.infected)

    @cached_property
    def is_plain(self) -> bool:
        """Whether a run is one smooth stretch."""
        checked = self.checked
        return not (checked.events or checked.switches or checked.state_switches or checked.inputs or checked.lags)

    @cached_property
    def sources(self) -> Ints:
        """For each place in y, the state that it holds or is a lagged copy of."""
        found = np.arange(self.width, dtype=np.int64)
        for copy, lagged in self.checked.lagged.items():
            found[self.layout[copy]] = found[self.layout[lagged.state]]
        return found

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Bools]:
        pattern = self.kernel("jacobian").pattern
        assert pattern
        return pattern.entries()

    def element(self, k: int) -> str:
        """The name of a place in y."""
        name, place = next(item for item in self.layout.items() if k < item[1].stop)
        return self.equations.variables[name].element(k - place.start)
