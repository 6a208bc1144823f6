"""Read an SBML model into the text of a spec. Each id keeps the meaning that it has in SBML's mathematics."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdlang._compiler import Compiler
from stdlang.base import files, limits
from stdlang.base.errors import Source, SpecError, listing, suggest
from stdlang.formats.sbml import NAMESPACE, Element, document, events
from stdlang.formats.sbml.mathml import Printer, Refused
from stdlang.formats.sbml.symbols import Context, Helper, Symbols
from stdlang.ir.equations import read_by
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.syntax.lines import RESERVED

_INTERNAL_IDS = re.compile(r"(sum|term|part|share|rest|pairs|list)_\d+(_\d+)?")
"""The first release exported its internal variables without an annotation, so only their ids tell them."""


class _Declaration(NamedTuple):
    keyword: str
    name: str
    value: str
    description: str = ""

    def line(self) -> str:
        return f"{self.keyword} {self.name} = {self.value}{_quoted(self.description)}"


def import_sbml(path: str | os.PathLike[str], infected: Iterable[str] = ()) -> str:
    """The text of a spec for an SBML file of Level 2 or 3. `infected` names the species that carry infection."""
    path, infected = Path(path), [infected] if isinstance(infected, str) else list(infected)
    try:
        opened = document.read(path)  # it owns the model, so it must outlive it
        model = opened.getModel()
        text = _Spec(model, path, infected, set(), set()).text()
        negative, computed = _unusual(text, path, {place.getId() for place in model.getListOfCompartments()})
        return _Spec(model, path, infected, negative, computed).text() if negative or computed else text
    except Refused as refusal:
        raise SpecError(
            f"{path} cannot be imported faithfully, because of {refusal}. Rewrite the model without it."
        ) from None
    except RecursionError:
        raise SpecError(
            f"{path} has a formula that is nested too deeply, or that depends on itself. Split it into rules."
        ) from None


def _unusual(text: str, path: Path, compartments: set[str]) -> tuple[set[str], set[str]]:
    """The states that start below zero, which cannot have flows, and what cannot be a parameter: an infinite value, or
    an idle size.
    """
    compiler = Compiler(path.parent)
    try:
        model = Compiled(compiler.check(Source(f"{path.stem}.std", text)), compiler)
    except SpecError as error:
        raise SpecError(f"{path} cannot be imported faithfully. As a spec it would read:\n\n{error}") from None
    parameters = ParameterSet.of(model)
    negative = {v.name for v, value in zip(model.states, parameters.initial()[0], strict=True) if value < 0}
    read = {
        *read_by(model.equations.terms),
        *(name for reads in model.equations.reads.values() for name in reads),
        *(name for event in model.checked.events for name in read_by((*event.changes, *event.captures))),
    }
    changed = {change.name for event in model.checked.events for change in event.changes}
    return negative, compartments - read - changed | {
        v.name for v in model.equations.of_kind("param") if not np.isfinite(parameters.get(v.name)).all()
    }


def _quoted(text: str) -> str:
    return ' "' + " ".join(files.printable(text).split()).replace('"', '""') + '"' if text.strip() else ""


def _is_marked(element: Element, tag: str) -> bool:
    return f'<{tag} xmlns="{NAMESPACE}"' in element.getAnnotationString()


class _Spec:
    def __init__(self, model: Element, path: Path, infected: list[str], negative: set[str], computed: set[str]) -> None:
        self.model = model
        self.path = path
        self.negative = negative
        self.computed = computed
        self.symbols = symbols = Symbols(model)
        self.print = Printer(Context(symbols))
        self.states = [
            identity
            for identity in symbols.elements
            if identity in symbols.rated
            or identity in symbols.changes
            or identity in symbols.species
            and _is_marked(symbols.species[identity], "infected")
        ]
        for identity in (identity for identity in infected if identity not in self.states):
            raise SpecError(
                f"'{identity}' is not a species that changes in {path}: "
                f"{suggest(identity, self.states, f'those are {listing(self.states)}')}"
            )
        self.infected = set(infected) or {
            identity for identity in self.states if _is_marked(symbols.elements[identity], "infected")
        }
        self.is_chosen = bool(infected)
        marked = {identity for identity, element in symbols.elements.items() if _is_marked(element, "internal")}
        self.internal = marked or set(filter(_INTERNAL_IDS.fullmatch, symbols.assigned))

    def text(self) -> str:
        model, symbols = self.model, self.symbols
        name = re.sub(r"\W", "_", model.getId() or self.path.stem, flags=re.ASCII)
        if not re.match("[A-Za-z_]", name) or name in RESERVED:
            name = "model_" + name
        head = [f"model {name}{_quoted(model.getName())}"]
        if (unit := model.getTimeUnits()) and unit not in RESERVED:
            head.append(f"time {unit}")
        declarations = [line for identity in symbols.elements for line in self._declare(identity)]
        dynamics = [
            *(line for identity in symbols.reactions for line in self._flows(identity)),
            *self._equations(),
            *events.lines(symbols),
        ]
        dynamics += [
            f"output {symbols.own(k, f'constraint_{k + 1}')} = {self.print(c.getMath())}"
            for k, c in enumerate(model.getListOfConstraints())
            if c.isSetMath()
        ]
        functions = list(self._functions())
        for kind, identity in symbols.wanted:  # the list grows as it is read
            declarations += self._helper(kind, identity)

        def declared(*keywords: str) -> list[str]:
            return [item.line() for item in declarations if item.keyword in keywords]

        states = declared("compartment", "infected")
        parts = (head, declared("param"), functions, states, declared("let", "output"), dynamics)
        return "\n\n".join("\n".join(part) for part in parts if part) + "\n"

    def _param(self, name: str, value: str, description: str = "") -> _Declaration:
        return _Declaration("let" if name in self.computed else "param", name, value, description)

    def _start(self, identity: str, frozen: bool) -> str | None:
        if identity in self.symbols.starts:
            return Printer(Context(self.symbols, frozen))(self.symbols.starts[identity])
        return self.symbols.given(identity, frozen)

    def _declare(self, identity: str) -> Iterator[_Declaration]:
        symbols, element = self.symbols, self.symbols.elements[identity]
        name, description = symbols.name(identity), "" if element.getName() == identity else element.getName()
        if identity in symbols.reactions:
            law = element.getKineticLaw()
            for key, own in symbols.locals(identity).items():
                local = law.getLocalParameter(key) or law.getParameter(key)
                if not local.isSetValue():
                    raise Refused(f"'{key}' in the reaction '{identity}', which has no value")
                yield self._param(own, Context(symbols).constant(local.getValue()))
            yield _Declaration("let", name, symbols.law(identity), description)
            return
        if identity in symbols.assigned:
            keyword = "let" if identity in self.internal else "output"
            yield _Declaration(keyword, name, self.print(symbols.assigned[identity]), description)
            return
        is_state = identity in self.states
        value = self._start(identity, frozen=not is_state)
        if value is None:
            if symbols.varies(identity):
                raise Refused(f"'{identity}', which has no initial value")
            return
        if symbols.by_amount(identity):
            concentration = f"{symbols.state(identity)} / {symbols.name(symbols.compartment(identity))}"
            yield _Declaration("output", name, concentration, description)
            is_amount = element.isSetInitialAmount() and identity not in symbols.starts
            size = Context(symbols, not is_state).name(symbols.compartment(identity))
            name, description = symbols.state(identity), ""
            value = (
                Context(symbols).constant(element.getInitialAmount())
                if is_amount
                else f"{value if ' ' not in value else f'({value})'} * {size}"
            )
        keyword = "infected" if identity in self.infected else "compartment"
        yield _Declaration(keyword, name, value, description) if is_state else self._param(name, value, description)

    def _helper(self, kind: Helper, identity: str) -> Iterator[_Declaration]:
        symbols, name = self.symbols, self.symbols.helper(kind, identity)
        if kind == "at_start":
            rule = Printer(Context(symbols, True))(symbols.assigned[identity]) if identity in symbols.assigned else None
            value = (
                symbols.law(identity, True) if identity in symbols.reactions else rule or self._start(identity, True)
            )
            yield self._param(name, value or "")
        elif kind == "zero":
            yield _Declaration("let", name, "0")
        else:
            zero = symbols.helper("zero")
            yield _Declaration("let", name, f"-log({zero})" if kind == "infinity" else f"log({zero} - 1)")

    def _functions(self) -> Iterator[str]:
        for function in (f for f in self.model.getListOfFunctionDefinitions() if f.isSetBody()):
            arguments = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            context = Context(self.symbols, local={arg: self.symbols.name(arg) for arg in arguments})
            if (name := context.function(function.getId())) != "/":
                yield f"function {name}({', '.join(context.local.values())}) = {Printer(context)(function.getBody())}"

    def _has_flows(self, identity: str) -> bool:
        return identity not in self.symbols.rated and self.symbols.state(identity) not in self.negative

    def _flows(self, reaction: str) -> Iterator[str]:
        """One flow if the reaction can be; or else a loss and a gain of the same size make one."""
        symbols, element = self.symbols, self.symbols.reactions[reaction]
        involved = dict.fromkeys(r.getSpecies() for r in (*element.getListOfReactants(), *element.getListOfProducts()))
        net = {s: symbols.stoichiometry(s, reaction) for s in involved if s in symbols.changes and self._has_flows(s)}
        gained = sum(
            by if isinstance(by, float) else -1.0 if by.startswith("(-") else 1.0
            for s, by in net.items()
            if s in self.infected
        )
        if self.is_chosen:
            infects = gained > 0 and not self.infected.isdisjoint(
                events.reads(symbols, [element.getKineticLaw().getMath()])
            )
        else:
            infects = _is_marked(element, "infect")
        whole = self._whole_flow(reaction, net, infects)
        is_scaled = any(symbols.conversion(s) or symbols.is_diluted(s) and not symbols.by_amount(s) for s in net)
        if is_scaled or not whole and any(net.values()):
            yield f"# In a stochastic run, an event of what follows is not one reaction of {symbols.name(reaction)}."
        if whole:
            yield whole
            return
        losses = [(s, symbols.scaled(s, reaction, -by)) for s, by in net.items() if isinstance(by, float) and by < 0]
        for species, by in ((s, by) for s, by in net.items() if isinstance(by, str) or by > 0):
            rate = symbols.scaled(species, reaction, by)
            source = next((loss for loss in losses if loss[1] == rate), None)
            losses = [loss for loss in losses if loss is not source]
            is_progression = self.is_chosen and source and source[0] in self.infected
            verb = "infect" if infects and species in self.infected and not is_progression else "flow"
            yield f"{verb} {symbols.state(source[0]) + ' ' if source else ''}-> {symbols.state(species)} : {rate}"
        yield from (f"flow {symbols.state(species)} -> : {rate}" for species, rate in losses)

    def _whole_flow(self, reaction: str, net: dict[str, float | str], infects: bool) -> str:
        """It takes whole multiples, and one rate in the units of all its species."""
        changes = {s: int(by) for s, by in net.items() if isinstance(by, float) and by.is_integer()}
        if len(changes) < len(net) or any(abs(by) > limits.MULTIPLE for by in changes.values()):
            return ""
        sources, targets = ({s: sign * by for s, by in changes.items() if sign * by > 0} for sign in (-1, 1))
        rates = {self.symbols.scaled(s, reaction, 1.0) for s in (*sources, *targets)}
        if len(rates) != 1 or infects and self.is_chosen and not self.infected.isdisjoint(sources):
            return ""  # in the second case only some of the arrivals are new infections
        left, right = (
            "".join(f" + {n if n > 1 else ''} {self.symbols.state(s)}" for s, n in side.items()).removeprefix(" +")
            for side in (sources, targets)
        )
        verb = "infect" if infects and not self.infected.isdisjoint(targets) else "flow"
        return " ".join(f"{verb} {left} -> {right} : {rates.pop()}".split())

    def _equations(self) -> Iterator[str]:
        symbols = self.symbols
        for identity in (identity for identity in self.states if not self._has_flows(identity)):
            rate = self.print(symbols.rated[identity]) if identity in symbols.rated else symbols.net_rate(identity)
            yield f"{symbols.state(identity)}' = {rate}"
        if not self.states:  # a spec needs one
            yield f"compartment {symbols.own('elapsed', 'elapsed')} = 0\n{symbols.own('elapsed', 'elapsed')}' = 1"
