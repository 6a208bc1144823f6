"""Check a parsed spec, reporting all of its errors at once."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import Diagnostic, Mistake, Source, Span, spec_error
from stdlang.ir import ages, formulas
from stdlang.ir.checked import AGES, Checked
from stdlang.ir.equations import Assign, Axis, Equations, read_by
from stdlang.ir.interpreter import Interpreter, Values
from stdlang.ir.nodes import Formula, Sub
from stdlang.semantics import (
    age,
    carriers,
    declarations,
    erlang,
    events,
    flows,
    lint,
    mixing,
    observations,
    priors,
    scenarios,
    shorthand,
    switches,
)
from stdlang.semantics.declarations import Definition
from stdlang.semantics.expressions import constant
from stdlang.semantics.scope import Scope
from stdlang.syntax import parser, tree

_Kind = TypeVar("_Kind")


def _only(statements: list[tree.Statement], kind: type[_Kind]) -> list[_Kind]:
    return [statement for statement in statements if isinstance(statement, kind)]


@functools.cache
def _prelude() -> dict[str, tree.Function]:
    parsed = parser.parse(Source("prelude.std", Path(__file__).with_name("prelude.std").read_text("utf-8")))
    return {function.name.text: function for function in _only(parsed.statements, tree.Function)}


def check(parsed: tree.Parsed, folder: Path, resolution: int | None, tables: dict[str, bytes]) -> Checked:
    """`tables` holds files that need not be read again."""
    source, problems = parsed.source, parsed.problems
    tables = dict(tables)
    statements, short = shorthand.expand(parsed.statements, _axis_finder(parsed, folder, tables))
    statements, more = erlang.expand(statements)
    erlangs = {d.start_of: erlang.names_for(d.start_of) for d in _only(statements, tree.Declaration) if d.start_of}

    def read(jumps: int) -> Scope:
        scope = Scope(
            source, folder, _prelude(), problems=[*problems, *short, *more], files=dict(tables), erlangs=erlangs
        )
        _read(scope, statements, resolution, jumps)
        if scope.failed:
            raise spec_error(source, (problem for problem in scope.problems if problem.is_error))
        return scope

    scope, count = read(0), 0
    if scope.age:
        if count := len(_breaks(scope)):  # each jump gets one more element, which changes every density's shape
            scope = read(count)
        age.lay_out(scope, _breaks(scope))
    with scope.reading(scope.span):
        equations = _equations(scope)
        in_time, in_state = switches.in_time(scope, equations), switches.in_state(scope, equations)
    equations = _equations(scope)
    _check_whole(scope, equations)
    priors.put_in_order(scope, equations)
    if scope.failed:
        raise spec_error(source, (problem for problem in scope.problems if problem.is_error))
    if scope.age:
        labels = scope.age.labels
        assert isinstance(labels, list)
        labels[:] = [f"{x:.7g}" for x in Interpreter(equations).get({}, AGES).ravel()]
    lint.lint(scope, equations)
    header = next((h for h in _only(statements, tree.Header) if h.keyword == "model"), None)
    return Checked(
        source=source,
        name=header.word.text if header else Path(source.file).stem.strip("<>"),
        title=header.title if header else "",
        time_unit=scope.clock.unit,
        equations=equations,
        flows=tuple(scope.flows),
        mixings=tuple(scope.mixings),
        events=tuple(scope.events),
        switches=in_time,
        state_switches=in_state,
        inputs=tuple(scope.inputs),
        lagged=scope.lagged,
        lags=tuple(scope.delayed),
        start=scope.start,
        at_equilibrium=any(header.at_equilibrium for header in _only(statements, tree.Header)),
        priors=tuple(scope.priors),
        observations=tuple(scope.observations),
        scenarios=tuple(scope.scenarios),
        origin=scope.clock.origin,
        age=scope.age,
        resolution=scope.age.sizes[0] - count if scope.age else 0,
        erlangs=erlangs,
        files=scope.files,
        warnings=tuple(sorted(set(scope.problems), key=lambda problem: (problem.span, problem.code))),
    )


def _axis_finder(parsed: tree.Parsed, folder: Path, tables: dict[str, bytes]) -> Callable[[str], Axis | None]:
    """Reads a group ahead of its turn, when a short form needs its labels. Its mistakes are reported in its turn."""
    groups = {group.name.text: group for group in reversed(_only(parsed.statements, tree.Group))}
    scope = Scope(parsed.source, folder, _prelude(), files=tables)

    @functools.cache
    def find(name: str) -> Axis | None:
        if name in groups:
            with scope.reading(groups[name].name.span):
                declarations.declare_group(scope, groups[name])
        return scope.axes.get(name)

    return find


def _read(scope: Scope, statements: list[tree.Statement], resolution: int | None, jumps: int) -> None:
    _read_headers(scope, _only(statements, tree.Header))
    kept = [s for s in statements if all([declarations.claim(scope, name) for name in _names(s)])]
    scope.unreadable = {name for s in _only(statements, tree.Unreadable) for name in s.names} - scope.declared.keys()
    _read_axes(scope, kept, resolution, jumps)
    definitions = _declare(scope, kept)
    carriers.mark(scope, _only(kept, tree.InfectedParts))
    done = set()
    for name in declarations.ordered(scope, definitions):
        definition = definitions[name]
        with scope.reading(scope.declared[name]):
            if isinstance(definition, tree.Declaration):
                declarations.define_variable(scope, definition)
            elif isinstance(definition, tree.Mixing) and id(definition) not in done:
                done.add(id(definition))
                mixing.define_mixing(scope, definition)
        if isinstance(definition, tree.Declaration) and definition.keyword == "input" and name not in scope.curves:
            scope.unreadable.add(name)
        if _exhausted(scope):
            return
    for statement in statements:
        if isinstance(statement, tree.Flow | tree.Event) and not _exhausted(scope):
            with scope.reading(statement.span):
                if isinstance(statement, tree.Flow):
                    flows.add_flow(scope, statement)
                else:
                    events.add_event(scope, statement)
    _read_study(scope, statements)
    _check_unused_functions(scope)
    flows.check_equations(scope)
    for variable in list(scope.variables.values()):
        if variable.kind == "state" and variable.is_density:
            age.add_ageing(scope, variable)
        elif variable.kind == "count" and not scope.failed:
            scope.terms += _count_terms(scope, variable.name)
    if not scope.failed and not any(variable.kind == "state" for variable in scope.variables.values()):
        scope.report("E118", "the model has no compartment", Span(1, 1), "declare one: compartment S = 990")


def _read_study(scope: Scope, statements: list[tree.Statement]) -> None:
    """The lines that tie a model to data and to decisions."""
    for line in _only(statements, tree.Distributed):
        with scope.reading(line.target.span):
            (priors.add_prior if line.keyword == "prior" else observations.add_observation)(scope, line)
    for scenario in _only(statements, tree.Scenario):
        with scope.reading(scenario.name.span):
            scenarios.add_scenario(scope, scenario)


def _exhausted(scope: Scope) -> bool:
    if scope.operations > limits.OPERATIONS:
        message = f"with its functions expanded, the spec has more than {limits.OPERATIONS:,} operations"
        scope.report("E402", message, scope.span, "use groups in place of separate equations")
    return scope.operations > limits.OPERATIONS or sum(p.code == "E402" for p in scope.problems[-5:]) == 5


def _count_terms(scope: Scope, name: str) -> list[Assign]:
    if name not in scope.data:
        return list(scope.definitions[name])
    rates = scope.data.pop(name)
    places = (tuple(Sub(None, k) for k in place) for place in np.ndindex(rates.shape))
    scope.define(name, [Assign(name, at, (), float(rate)) for at, rate in zip(places, rates.flat, strict=True)])
    return list(scope.definitions[name])


def _names(statement: tree.Statement) -> tuple[tree.Node, ...]:
    if isinstance(statement, tree.Indices | tree.CompartmentIndices | tree.Mixing):
        return statement.names
    return (statement.name,) if isinstance(statement, tree.Group | tree.Age | tree.Declaration | tree.Function) else ()


def _read_headers(scope: Scope, headers: list[tree.Header]) -> None:
    for k, header in enumerate(headers):
        if any(other.keyword == header.keyword for other in headers[: min(k, 10)]):
            is_split = header.keyword == "start" and any(other.at_equilibrium for other in headers)
            cure = "join them, as in: start 2010 at equilibrium" if is_split else "remove one"
            scope.report("E102", f"a spec has one '{header.keyword}' line", header.word.span, cure)
        if header.keyword == "time":
            scope.clock.unit = header.word.text
        elif header.keyword == "start" and header.word.text:
            if np.isfinite(float(header.word.text)):
                scope.start = float(header.word.text)
            else:
                scope.report("E351", "the start is not a finite time", header.word.span, "write start 2010")


def _read_axes(scope: Scope, statements: list[tree.Statement], resolution: int | None, jumps: int) -> None:
    for group in _only(statements, tree.Group):
        with scope.reading(group.name.span):
            declarations.declare_group(scope, group)
    for line in _only(statements, tree.Age):
        with scope.reading(line.name.span):
            low, high = (constant(scope, end, "the end of an age range") for end in (line.low, line.high))
            elements = resolution or (
                constant(scope, line.option.args[0], "the resolution") if line.option else ages.ELEMENTS
            )
            if (
                line.option
                and line.option.text != "resolution"
                or elements not in range(1, age.MOST_ELEMENTS * (1 + bool(resolution)) + 1)
            ):
                message = f"the one option is a resolution from 1 to {age.MOST_ELEMENTS}"
                raise Mistake("E302", message, (line.option or line.name).span, "write age a = 0..80, resolution = 32")
            age.declare(scope, line.name, low, high, int(elements) + jumps)
    scope.unreadable |= {s.name.text for s in statements if isinstance(s, tree.Group | tree.Age)} - scope.axes.keys()
    for indices in _only(statements, tree.Indices):
        for name in indices.names:
            with scope.reading(name.span):
                if indices.group.text not in scope.unreadable:
                    declarations.declare_index(scope, name, indices.group)
            if name.text not in scope.axes:
                scope.unreadable.add(name.text)


def _declare(scope: Scope, statements: list[tree.Statement]) -> dict[str, Definition]:
    signed = {flow.target.text for flow in _only(statements, tree.Flow) if flow.verb == "equation" and flow.target}
    definitions: dict[str, Definition] = {}
    for statement in statements:
        if isinstance(statement, tree.Function):
            definitions[statement.name.text] = scope.functions[statement.name.text] = statement
            for k, argument in enumerate(statement.arguments):
                if argument.text in (other.text for other in statement.arguments[:k]):
                    scope.report("E102", f"the argument '{argument.text}' is here twice", argument.span, "rename one")
        elif isinstance(statement, tree.Mixing):
            definitions |= {name.text: statement for name in statement.names}
            scope.unreadable |= {name.text for name in statement.names}  # until the rule is read
        elif isinstance(statement, tree.Declaration):
            name = statement.name
            with scope.reading(name.span):
                if not any(index.text in scope.unreadable for index in name.args):
                    declarations.declare_variable(scope, statement, name.text in signed)
                    definitions[name.text] = statement
            if name.text not in definitions:
                scope.unreadable.add(name.text)
    total = 0
    for variable in scope.variables.values():
        if variable.kind in ("state", "count") and (total := total + variable.size) > limits.STATES:
            message = f"the model has more than {limits.STATES:,} states"
            raise spec_error(scope.source, [Diagnostic("E403", message, variable.span, "use fewer groups")])
    return definitions


def _check_unused_functions(scope: Scope) -> None:
    """A function is read where it is called; in one that is never called, at least look up the names."""
    known = {*scope.declared, *scope.unreadable, "t", "pi", "π"}
    known |= {label for labels in scope.labels.values() for label in labels}
    for name, function in scope.functions.items():
        if name not in scope.used:
            own = {argument.text for argument in function.arguments}
            for node in tree.walk(function.body):
                if node.kind in ("name", "subscript") and node.text not in known and node.text not in own:
                    scope.report(
                        "E101",
                        f"'{node.text}' is not declared",
                        node.span,
                        "declare it, or make it an argument",
                    )


def _equations(scope: Scope) -> Equations:
    order = declarations.in_order({name: read_by(group) for name, group in scope.definitions.items()})
    definitions = {name: scope.definitions[name] for name in order if name in scope.definitions}
    return Equations(dict(scope.variables), definitions, dict(scope.data), tuple(scope.terms))


def _breaks(scope: Scope) -> list[tuple[float, Formula]]:
    """The ages inside the range at which a rate jumps, in their order at the default parameters."""
    candidates = age.jumps(scope)
    interpreter, (low, high) = Interpreter(_equations(scope)), scope.age_range
    values: Values = {}
    found: dict[float, tuple[float, Formula]] = {}
    for formula in candidates:
        interpreter.fill(values, interpreter.equations.needed(formulas.names(formula), values))
        value = float(interpreter.passes(values, Assign("", (), (), formula))[0, 0])
        if low < value < high:
            found.setdefault(round((value - low) / (high - low), 9), (value, formula))
    return sorted(found.values(), key=lambda pair: pair[0])[: age.MOST_ELEMENTS]


def _check_whole(scope: Scope, equations: Equations) -> None:
    """The rules that are about what a statement reads through other variables."""
    counted = equations.counted
    starts = [s for v in equations.of_kind("state") for s in equations.definitions.get(v.name, ())]
    triggers = [s for event in scope.events for s in (*event.changes, *event.captures)]
    triggers += [s for event in scope.events for name in event.variables for s in equations.definitions[name]]
    for statement in (*equations.terms, *starts, *triggers) if counted else ():
        if not counted.isdisjoint(formulas.names(statement.formula)):
            hint = "for a running total, use a compartment with an equation"
            scope.report("E305", "only an output can use a count", statement.span, hint)
    lagged = equations.depending_on(scope.lagged)
    for statement in starts if lagged else ():
        if not lagged.isdisjoint(formulas.names(statement.formula)):
            scope.report("E301", "an initial value cannot use a delay", statement.span, "use the value itself")
    fixed = [
        *scope.delayed,
        *(name for group in scope.delayed.values() for f in group for name in formulas.names(f)),
    ]
    held = set(equations.needed([*fixed, *([AGES] if scope.age else [])], scope.lagged))
    for change in (change for event in scope.events for change in event.changes):
        if change.name in held and equations.variables[change.name].kind == "param":
            message = f"an event cannot set '{change.name}', which a delay or the age grid depends on"
            scope.report("E304", message, change.span, "write it as a condition on t")
