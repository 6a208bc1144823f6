"""Write a model as SBML Level 3 Version 2, with its groups expanded."""

from __future__ import annotations

import itertools
import re
import unicodedata

import numpy as np

from stdlang.base import files, limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing, warn
from stdlang.formats.latex_text import GREEK
from stdlang.formats.sbml import NAMESPACE, RATIO, Element, library
from stdlang.formats.sbml.triggers import Trigger, triggers
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Flow
from stdlang.ir.equations import Assign, Variable, flat_place, flat_positions, read_by, unrolled
from stdlang.ir.formulas import make
from stdlang.ir.nodes import Apply, Formula, Ref, Table, Time
from stdlang.runtime.parameter_set import ParameterSet

_FUNCTIONS = {op.RATIO: RATIO, op.TIMES_OR_ZERO: "lambda(a, b, piecewise(0, a == 0, a * b))"}
"""These are written once, as SBML's functions, so that their operands need not stand twice."""
_SPELLED = {letter: name for name, letter in GREEK.items()}
_SMALL = 400  # elements of a let that is written although nothing needs it


def sbml(parameters: ParameterSet) -> str:
    checked = parameters.model.checked
    counted = checked.equations.counted
    refused = [f"the age '{checked.age.name}' (SBML has no densities)"] if checked.age else []
    refused += [
        f"the delay at {checked.source.place(checked.equations.variables[lag].span)} (SBML's has another history)"
        for lag in checked.lags
    ]
    refused += [
        f"'{v.name}', which uses a count"
        for v in checked.equations.of_kind("let", "output")
        if v.name in counted and not v.hidden
    ]
    if refused:
        raise SpecError(f"SBML cannot express {listing(refused)}. Nothing was written.")
    if parameters.checked().settle:
        parameters = parameters.starting_from(parameters.first(checked.start or 0.0)[0])
        message = (
            "SBML has no start at equilibrium, so the equilibrium's numbers are written as the initial amounts. "
            "They will not follow a change to a parameter"
        )
        warn(WarningRecord("W132", message))
    return _Writer(parameters).write()


class _Writer:
    def __init__(self, parameters: ParameterSet) -> None:
        self.lib, self.parameters, self.checked, self.equations = (
            library(),
            parameters,
            parameters.model.checked,
            parameters.model.equations,
        )
        self.document = self.lib.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self._taken: set[str] = set()
        self._ids: dict[str, list[str]] = {}
        self._functions: dict[op.Operation, str] = {}
        self.triggers = list(triggers(parameters))
        self.changed = {change.name for event in self.checked.events for change in event.changes}
        self.unsteady = self.equations.depending_on(self.changed)

    def fresh(self, name: str) -> str:
        letters = "".join(
            _SPELLED.get(c, c) for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
        )
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", letters.removesuffix("]"))
        stem = stem if re.match("[A-Za-z_]", stem) else "_" + stem
        found = next(
            c for c in itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2))) if c not in self._taken
        )
        self._taken.add(found)
        return found

    def _variables(self) -> list[Variable]:
        equations = self.equations
        goals = [v.name for v in equations.variables.values() if not v.hidden and (v.kind != "let" or v.size <= _SMALL)]
        goals += read_by(equations.terms)
        for trigger in self.triggers:
            used = (trigger.condition, trigger.priority, trigger.delay or 0.0, *trigger.changes.values())
            goals += [name for formula in used for name in formulas.names(formula)]
        needed = set(equations.needed(goals, ()))
        found = [v for v in equations.variables.values() if v.name in needed and v.kind != "table"]
        statements = (*equations.terms, *(s for v in found for s in equations.definitions.get(v.name, ())))
        if sum(statement.count_of_passes for statement in statements) + sum(v.size for v in found) > limits.EXPANDED:
            raise SpecError(
                f"with its groups expanded, the model has more than {limits.EXPANDED:,} terms. Export it with "
                "fewer groups."
            )
        return sorted(found, key=lambda v: v.hidden)

    def write(self) -> str:
        variables = self._variables()
        for v in sorted(variables, key=lambda v: (v.hidden, bool(v.axes), not v.name.isascii())):
            names = (
                v.elements() if v.axes else [v.name] if v.size == 1 else [f"{v.name}_{k + 1}" for k in range(v.size)]
            )
            self._ids[v.name] = [self.fresh(name + "_cumulative" * (v.kind == "count")) for name in names]
        self.model.setId(self.fresh(self.checked.name))
        self.model.setName(files.printable(self.checked.title))
        place = self.model.createCompartment()
        place.setId(self.fresh("population"))
        place.setSize(1)
        place.setConstant(True)
        place.setSpatialDimensions(3)
        self._units()
        for variable in variables:
            self._declare(variable, place.getId())
        for flow in self.checked.flows:
            self._flow(flow)
        for trigger in self.triggers:
            self._event(trigger)
        if start := self.checked.start:
            message = f"SBML's time starts at 0, so its time 0 stands for the spec's start, t = {start:.10g}"
            warn(WarningRecord("W550", message))
        if counts := self.equations.of_kind("count"):
            message = (
                f"SBML has no counts by period: {listing(v.name for v in counts)} is written as a running "
                "total, with _cumulative after its name"
            )
            warn(WarningRecord("W504", message))
        return self.lib.writeSBMLToString(self.document)

    def _units(self) -> None:
        seconds = {"hour": 3600, "day": 86_400, "week": 604_800, "month": 2_629_800, "year": 31_557_600}.get(
            self.checked.time_unit.removesuffix("s")
        )
        if seconds:
            definition = self.model.createUnitDefinition()
            definition.setId(self.checked.time_unit)
            unit = definition.createUnit()
            unit.setKind(self.lib.UNIT_KIND_SECOND)
            unit.setExponent(1)
            unit.setScale(0)
            unit.setMultiplier(seconds)
            self.model.setTimeUnits(definition.getId())

    def _mark(self, element: Element, tag: str) -> None:
        element.setAnnotation(f'<annotation><{tag} xmlns="{NAMESPACE}"/></annotation>')

    def _elements(self, variable: Variable) -> list[Formula]:
        if variable.name in self.equations.data:
            found: list[Formula] = list(self.equations.data[variable.name].ravel().tolist())
        else:
            terms: list[list[Formula]] = [[] for _ in range(variable.size)]
            for statement in self.equations.definitions[variable.name]:
                for k, formula in unrolled(statement, variable.shape):
                    terms[k].append(formula)
            found = [formulas.add(*own) for own in terms]
        for places, values in self.parameters.overrides.get(variable.name, ()):
            chosen = np.arange(variable.size)[places]
            for k, value in zip(chosen, np.broadcast_to(values[:, 0], len(chosen)).tolist(), strict=True):
                found[k] = value
        return found

    def _declare(self, variable: Variable, compartment: str) -> None:
        """A default that follows a parameter which an event sets must go on following it."""
        kind, name = variable.kind, variable.name
        follows = kind == "param" and not self.unsteady.isdisjoint(self.equations.reads.get(name, ()))
        if follows and name in self.changed:
            raise SpecError(
                f"SBML cannot express '{name}', which an event sets and which also follows a parameter that an "
                "event sets."
            )
        labels = variable.elements() if variable.axes else [name] * variable.size
        elements = zip(self._ids[name], labels, self._elements(variable), variable.carriers, strict=True)
        for identity, label, formula, is_infected in elements:
            is_number = isinstance(formula, float)
            is_rule = not is_number and (follows or kind in ("let", "output"))
            element = self.model.createSpecies() if kind == "state" else self.model.createParameter()
            element.setId(identity)
            element.setName(
                files.printable(variable.description if not variable.axes and variable.description else label)
            )
            element.setConstant(not (is_rule or kind in ("state", "count") or name in self.changed))
            if kind == "state":
                element.setCompartment(compartment)
                element.setHasOnlySubstanceUnits(True)
                element.setBoundaryCondition(False)
            if is_infected:
                self._mark(element, "infected")
            elif variable.hidden:
                self._mark(element, "internal")
            if kind == "count":
                element.setValue(0.0)
                self._rule(self.model.createRateRule(), identity, formula)
            elif is_number:
                (element.setInitialAmount if kind == "state" else element.setValue)(formula)
            elif is_rule:
                self._rule(self.model.createAssignmentRule(), identity, formula)
            else:
                start = self.model.createInitialAssignment()
                start.setSymbol(identity)
                start.setMath(self._number(formula))

    def _rule(self, rule: Element, identity: str, formula: Formula) -> None:
        rule.setVariable(identity)
        rule.setMath(self._number(formula))

    def _flow(self, flow: Flow) -> None:
        changes = flow.changes
        places = [flat_positions(e.subs, self.equations.variables[e.name].shape, flow.loops) for e, _ in changes]
        for k, (_, rate) in enumerate(unrolled(flow.statement, ()) if changes else ()):
            ends = [self._ids[end.name][own[k]] for (end, _), own in zip(changes, places, strict=True)]
            if flow.verb == "equation":
                self._rule(self.model.createRateRule(), ends[0], rate)
                continue
            reaction = self.model.createReaction()
            reaction.setId(self.fresh("_".join((flow.verb, *ends))))
            reaction.setReversible(False)
            for identity, (_, change) in zip(ends, changes, strict=True):
                species = reaction.createReactant() if change < 0 else reaction.createProduct()
                species.setSpecies(identity)
                species.setStoichiometry(abs(change))
                species.setConstant(True)
            read = (
                self._id(part) for part in formulas.refs(rate) if self.equations.variables[part.name].kind == "state"
            )
            for identity in [other for other in dict.fromkeys(read) if other not in ends]:
                reaction.createModifier().setSpecies(identity)
            reaction.createKineticLaw().setMath(self._number(rate))
            if flow.verb == "infect":
                self._mark(reaction, "infect")

    def _event(self, found: Trigger) -> None:
        made = self.model.createEvent()
        made.setId(self.fresh(f"{found.event.keyword}_line_{found.event.span.line}"))
        made.setUseValuesFromTriggerTime(found.uses_trigger_values)
        trigger = made.createTrigger()
        trigger.setInitialValue(found.held_before)
        trigger.setPersistent(not found.event.must_hold)
        trigger.setMath(self._truth(found.condition))
        made.createPriority().setMath(self._number(found.priority))
        if found.delay is not None:
            made.createDelay().setMath(self._number(found.delay))
        for (name, k), formula in found.changes.items():
            self._rule(made.createEventAssignment(), self._ids[name][k], formula)

    def _id(self, reference: Ref) -> str:
        return self._ids[reference.name][flat_place(reference, self.equations.variables[reference.name].shape)]

    def _node(self, kind: str, *children: Element, name: str = "") -> Element:
        node = self.lib.ASTNode(getattr(self.lib, f"AST_{kind}"))
        for child in children:
            node.addChild(child)
        if name:
            node.setName(name)
        return node

    def _truth(self, formula: Formula) -> Element:
        if not (isinstance(formula, Apply) and formula.op.is_condition):
            formula = op.NE(formula, 0.0)
        assert isinstance(formula.op.mathml, str)
        return self._node(
            formula.op.mathml, *map(self._truth if formula.op.takes_conditions else self._number, formula.args)
        )

    def _number(self, formula: Formula) -> Element:
        match formula:
            case float():
                node = self._node("REAL")
                node.setValue(formula)
                return node
            case Ref():
                return self._node("NAME", name=self._id(formula))
            case Time():
                time = self._node("NAME_TIME", name="time")
                return self._node("PLUS", time, self._number(self.checked.start)) if self.checked.start else time
            case Apply(op.IF, (condition, yes, no)):
                return self._node("FUNCTION_PIECEWISE", self._number(yes), self._truth(condition), self._number(no))
            case Apply(lookup, (Table(name), t)):
                return self._table(lookup, self.equations.data[name], t)
            case Apply(op.RATIO, (top, bottom)) if self._is_nonzero(bottom):
                return self._number(op.DIVIDE(top, bottom))
        assert isinstance(formula, Apply)  # in an unrolled formula, every index is a number
        operation, args = formula.op, formula.args
        if operation.is_condition:
            return self._number(op.IF(formula, 1.0, 0.0))
        if operation in _FUNCTIONS:
            return self._node("FUNCTION", *map(self._number, args), name=self._function(operation))
        if operation.mathml is None:
            raise SpecError(f"SBML cannot express the function {operation.name}. Nothing was written.")
        if isinstance(operation.mathml, str):
            return self._node(operation.mathml, *map(self._number, args))
        return self._number(formulas.simplified(operation.mathml(*args)))

    def _is_nonzero(self, formula: Formula) -> bool:
        names = formulas.names(formula)
        if not all(self.equations.is_static(name) and name not in self.unsteady for name in names):
            return False
        values = {name: self.parameters.get(name) for name in names}
        return bool(self.parameters.model.interpreter.passes(values, Assign("", (), (), formula)).all())

    def _function(self, kind: op.Operation) -> str:
        if kind not in self._functions:
            definition = self.model.createFunctionDefinition()
            self._functions[kind] = self.fresh(kind.name)
            definition.setId(self._functions[kind])
            definition.setMath(self.lib.parseL3Formula(_FUNCTIONS[kind]))
        return self._functions[kind]

    def _table(self, kind: op.Operation, table: Floats, t: Formula) -> Element:
        """A balanced tree of choices, so that a long table is not deeply nested."""
        times, values = table.tolist()

        def piece(k: int) -> Formula:
            if kind is op.STEPS or not 0 <= k < len(times) - 1:
                return values[max(k, 0)]
            return formulas.add(
                values[k],
                formulas.mul((values[k + 1] - values[k]) / (times[k + 1] - times[k]), formulas.minus(t, times[k])),
            )

        def among(low: int, high: int) -> Formula:
            middle = (low + high + 1) // 2
            return (
                piece(low)
                if low == high
                else make(op.IF, make(op.LT, t, times[middle]), among(low, middle - 1), among(middle, high))
            )

        return self._number(among(-1, len(times) - 1))
