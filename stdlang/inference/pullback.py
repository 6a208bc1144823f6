"""Pass adjoints back through the statements outside the rates: outputs, events, initial values and parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ir.checked import Adjoint, Event, adjoint_of
from stdlang.ir.equations import Assign, flat_positions, read_by
from stdlang.ir.interpreter import Interpreter, Values
from stdlang.runtime.parameter_set import ParameterSet


class Pullback:
    """Each adjoint is kept, under `adjoint_of` its variable, as elements × rows; a constant has one row.

    `given` has those of the elements that a user or an event has set, which follow no formula.
    """

    def __init__(self, adjoint: Adjoint) -> None:
        self._adjoint = adjoint
        self._interpreter = Interpreter(adjoint.equations)
        self._held: dict[str, Floats] = {}
        self.given: dict[str, Floats] = {}

    def add(self, name: str, amounts: Floats) -> None:
        """To an adjoint, by its own name."""
        self._held[name] = self._held[name] + amounts if name in self._held else amounts

    def quantity(
        self, parameters: ParameterSet, name: str, t: Floats, y: Floats, beside: Mapping[str, Floats], seed: Floats
    ) -> Floats:
        """From the adjoint of a quantity at some rows to those of the rows."""
        if adjoint_of(name) in self._adjoint.equations.variables:
            is_constant = parameters.model.equations.is_static(name)
            self.add(adjoint_of(name), seed.sum(axis=1, keepdims=True) if is_constant else seed)
        if name not in parameters.model.layout:
            self._to_states(parameters, parameters.at(t, y, [name], beside), [name], len(t))
        return self._of_rows(parameters, len(t))

    def event(self, parameters: ParameterSet, event: Event, t: float, y: Floats, of_y: Floats) -> None:
        """Turn the adjoint of the state after an event into that before it, where `parameters` and y hold."""
        model, reads = parameters.model, read_by(event.changes)
        values = parameters.at(t, y[None], reads)
        for change in reversed(event.changes):
            after = of_y[model.layout[change.name]] if change.name in model.layout else self.given.get(change.name)
            if after is not None:
                places = flat_positions(change.subs, model.equations.variables[change.name].shape, change.loops)
                seed = np.zeros((len(after), 1))
                seed[places, 0], after[places] = after[places], 0.0
                self._through(parameters, values, [change], seed, 1)
        self._to_states(parameters, values, reads, 1)
        of_y += self._of_rows(parameters, 1)[0]

    def constants(self, parameters: ParameterSet) -> None:
        """Pass on all that the constants have gathered while these parameters held."""
        equations = parameters.model.equations
        order = [name for name in equations.needed(map(_variable_of, self._held), ()) if equations.is_static(name)]
        self._to_given(parameters, {name: parameters.get(name) for name in order}, order)

    def start(self, parameters: ParameterSet, t: float, of_y: Floats) -> None:
        model = parameters.model
        if parameters.as_regards("initial", model.initial_order) is not parameters:
            return  # the initial values read nothing that is given
        for state in model.states:
            self.add(adjoint_of(state.name), of_y[model.layout[state.name], None].copy())
        self._to_given(parameters, parameters.at_start(t), model.initial_order)

    def _to_given(self, parameters: ParameterSet, values: Values, order: list[str]) -> None:
        for name in reversed(order):
            if (seed := self._held.pop(adjoint_of(name), None)) is not None:
                for places, _ in parameters.overrides.get(name, ()):
                    self.given.setdefault(name, np.zeros(len(seed)))[places] += seed[places, 0]
                    seed[places] = 0.0
                if parameters.model.equations.reads.get(name) and seed.any():
                    self._through(parameters, values, parameters.model.equations.definitions[name], seed, 1)

    def _to_states(self, parameters: ParameterSet, values: Values, names: list[str], rows: int) -> None:
        equations = parameters.model.equations
        for name in reversed(equations.needed(names, equations.layout)):
            if not equations.is_static(name) and (seed := self._held.pop(adjoint_of(name), None)) is not None:
                self._through(parameters, values, equations.definitions[name], seed, rows)

    def _through(
        self, parameters: ParameterSet, values: Values, own: Iterable[Assign], seed: Floats, rows: int
    ) -> None:
        variables = self._adjoint.equations.variables
        for statement in own:
            for passing in self._adjoint.transposed[statement]:
                values[adjoint_of(statement.name)] = seed.reshape(*variables[statement.name].shape, rows)
                target = variables[passing.name]
                amounts = np.zeros((target.size, rows))
                places = flat_positions(passing.subs, target.shape, passing.loops)
                np.add.at(amounts, places, self._interpreter.passes(values, passing))
                is_constant = parameters.model.equations.is_static(_variable_of(passing.name))
                self.add(passing.name, amounts.sum(axis=1, keepdims=True) if is_constant else amounts)

    def _of_rows(self, parameters: ParameterSet, rows: int) -> Floats:
        found = np.zeros((rows, parameters.model.n))
        for name, place in parameters.model.layout.items():
            if (amounts := self._held.pop(adjoint_of(name), None)) is not None:
                found[:, place] = amounts.T
        return found


def _variable_of(adjoint: str) -> str:
    return adjoint.removeprefix(adjoint_of(""))
