"""What each SBML id means, and what it is called in the spec."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from typing import Literal

from stdlang.formats.sbml import RATIO, Element, library, mathml
from stdlang.formats.sbml.mathml import ATOM, PRODUCT, Printer, Refused
from stdlang.ir.checked import RENAMED
from stdlang.syntax.lines import RESERVED

Helper = Literal["at_start", "zero", "infinity", "undefined"]


class Symbols:
    def __init__(self, model: Element) -> None:
        self.model = model
        lib = library()
        references = [
            r
            for reaction in model.getListOfReactions()
            for r in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        ]
        listed = (
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *references,
            *model.getListOfSpecies(),
            *model.getListOfReactions(),
        )
        self.elements = {
            e.getId(): e
            for e in listed
            if e.isSetId() and (model.getLevel() > 2 or e.getTypeCode() != lib.SBML_SPECIES_REFERENCE)
        }
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        self.reactions = {r.getId(): r for r in model.getListOfReactions()}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assigned = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rated = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self.starts = {a.getSymbol(): a.getMath() for a in model.getListOfInitialAssignments() if a.isSetMath()}
        self.evented = {
            a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments() if a.isSetMath()
        }
        self._taken = {*self.elements, *RESERVED, *(f.getId() for f in model.getListOfFunctionDefinitions())}
        self._names: dict[Hashable, str] = {}
        self.wanted: list[tuple[Helper, str]] = []  # helpers that formulas have used, by their kind and id
        # By species and reaction: the sign and the reference of each mention.
        self.changes: dict[str, dict[str, list[tuple[float, Element]]]] = {}
        for identity, reaction in self.reactions.items():
            for sign, side in ((-1.0, reaction.getListOfReactants()), (1.0, reaction.getListOfProducts())):
                for reference in side:
                    species = self.species[reference.getSpecies()]
                    if not species.getBoundaryCondition() and not species.getConstant():
                        self.changes.setdefault(species.getId(), {}).setdefault(identity, []).append((sign, reference))

    def own(self, key: Hashable, stem: str) -> str:
        """A name that no id has."""
        if key not in self._names:
            self._names[key] = next(
                c for c in itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2))) if c not in self._taken
            )
            self._taken.add(self._names[key])
        return self._names[key]

    def helper(self, kind: Helper, identity: str = "") -> str:
        if (kind, identity) not in self._names:
            self.wanted.append((kind, identity))
        return self.own((kind, identity), f"{identity}_{kind}" if identity else kind)

    def name(self, identity: str) -> str:
        return self.own(identity, identity + RENAMED) if identity in RESERVED else identity

    def compartment(self, identity: str) -> str:
        """That of a species whose id means its concentration; otherwise ""."""
        species = self.species.get(identity)
        if not species or species.getHasOnlySubstanceUnits():
            return ""
        place: str = species.getCompartment()
        return "" if self.elements[place].getSpatialDimensionsAsDouble() == 0 else place

    def by_amount(self, identity: str) -> bool:
        """Whether a concentration must be computed from an amount.

        That is so if its compartment changes size, or if the amount is a count, which each reaction changes by whole
        numbers in a stochastic run.
        """
        place = self.compartment(identity)
        if not place or identity in self.assigned or identity in self.rated:
            return False
        species = self.species[identity]
        is_count = species.isSetInitialAmount() and species.getInitialAmount().is_integer()
        return self.varies(place) or is_count and identity in self.changes and self.is_diluted(identity)

    def is_diluted(self, identity: str) -> bool:
        """Whether a species' id may have another value than its amount."""
        place = self.compartment(identity)
        return bool(place) and (place in self.starts or self.varies(place) or self.elements[place].getSize() != 1)

    def state(self, identity: str) -> str:
        return self.own(("amount", identity), f"{identity}_amount") if self.by_amount(identity) else self.name(identity)

    def varies(self, identity: str) -> bool:
        ruled = any(
            identity in kind for kind in (self.assigned, self.rated, self.evented, self.changes, self.reactions)
        )
        return ruled or self.by_amount(identity)

    def given(self, identity: str, start: bool = False) -> str | None:
        """The value that an element's attributes give its id."""
        element, context = self.elements[identity], Context(self, start)
        if identity in self.species:
            is_amount = element.isSetInitialAmount()
            if not is_amount and not element.isSetInitialConcentration():
                return None
            value = context.constant(element.getInitialAmount() if is_amount else element.getInitialConcentration())
            if is_amount != bool(self.compartment(identity)):
                return value
            return f"{value} {'/' if is_amount else '*'} {context.name(element.getCompartment())}"
        for attribute in ("Size", "Value", "Stoichiometry"):
            if hasattr(element, f"isSet{attribute}") and getattr(element, f"isSet{attribute}")():
                return context.constant(getattr(element, f"get{attribute}")())
        return None

    def law(self, identity: str, start: bool = False) -> str:
        law = self.reactions[identity].getKineticLaw()
        if not law or not law.isSetMath():
            raise Refused(f"the reaction '{identity}', which has no kinetic law")
        return Printer(Context(self, start, self.locals(identity)))(law.getMath())

    def locals(self, identity: str) -> dict[str, str]:
        law = self.reactions[identity].getKineticLaw()
        own = (
            (law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters()) if law else ()
        )
        return {p.getId(): self.own((identity, p.getId(), "local"), f"{identity}_{p.getId()}") for p in own}

    def stoichiometry(self, species: str, reaction: str, start: bool = False) -> float | str:
        """The net change for each unit of the reaction."""
        context = Context(self, start)
        total, texts = 0.0, []
        for sign, reference in self.changes[species][reaction]:
            if reference.isSetStoichiometryMath():
                texts.append((sign, Printer(context)(reference.getStoichiometryMath().getMath(), PRODUCT)))
            elif reference.getId() in self.elements:
                texts.append((sign, context.name(reference.getId())))
            elif self.model.getLevel() > 2 and not reference.isSetStoichiometry():
                raise Refused(f"the reaction '{reaction}', which gives '{species}' no stoichiometry")
            else:
                total += sign * reference.getStoichiometry()
        terms = "".join(f" {'-' if sign < 0 else '+'} {text}" for sign, text in texts) + (
            f" + {context.constant(total)}" if total else ""
        )
        return f"({terms.removeprefix(' + ').strip()})" if texts else total

    def conversion(self, species: str) -> str:
        """The id of the factor by which reactions change the species, or ""."""
        return str(self.species[species].getConversionFactor() or self.model.getConversionFactor())

    def scaled(self, species: str, reaction: str, by: float | str, start: bool = False) -> str:
        """The reaction's rate, in the units of the species' state."""
        context, conversion = Context(self, start), self.conversion(species)
        factors = [] if by == 1 else [by if isinstance(by, str) else context.constant(by)]
        if conversion:
            factors.append(context.name(conversion))
        place = "" if self.by_amount(species) else self.compartment(species)
        return " * ".join([*factors, context.name(reaction)]) + (f" / {context.name(place)}" if place else "")

    def net_rate(self, species: str, start: bool = False) -> str:
        reactions = self.changes.get(species, ())
        terms = [self.scaled(species, r, self.stoichiometry(species, r, start), start) for r in reactions]
        return " + ".join(terms) or "0"


class Context:
    """With `start`, whatever varies stands for its value at time 0, as a parameter's default needs."""

    def __init__(self, symbols: Symbols, start: bool = False, local: dict[str, str] | None = None) -> None:
        self.symbols = symbols
        self.start = start
        self.local = local or {}

    def name(self, identity: str) -> str:
        if identity in self.local:
            return self.local[identity]
        symbols = self.symbols
        if not symbols.varies(identity) and identity not in symbols.starts and symbols.given(identity, True) is None:
            raise Refused(f"'{identity}', which has no value")
        return (
            symbols.helper("at_start", identity) if self.start and symbols.varies(identity) else symbols.name(identity)
        )

    def time(self) -> str:
        return "0" if self.start else "t"

    def constant(self, value: float) -> str:
        if math.isfinite(value):
            is_pi = value == math.pi and "pi" not in self.symbols.elements and "pi" not in self.local
            return "pi" if is_pi else mathml.number(value)
        return ("-" if value < 0 else "") + self.symbols.helper("undefined" if math.isnan(value) else "infinity")

    def function(self, identity: str) -> str:
        lib, definition = library(), self.symbols.model.getFunctionDefinition(identity)
        if not definition or not definition.isSetBody():
            raise Refused(f"the function '{identity}', which has no body")
        if lib.formulaToL3String(definition.getMath()) == RATIO:
            return "/"
        is_taken = identity in mathml.USED or identity in RESERVED
        return self.symbols.own(identity, identity + RENAMED) if is_taken else identity

    def rate_of(self, identity: str) -> str:
        symbols = self.symbols
        if identity in self.local or not symbols.varies(identity):
            return "0"
        if identity in symbols.assigned or identity in symbols.reactions:
            raise Refused(f"the rate of '{identity}', which a rule computes")
        if identity in symbols.rated:
            return Printer(Context(symbols, self.start))(symbols.rated[identity], ATOM)
        if not symbols.by_amount(identity):
            return f"({symbols.net_rate(identity, self.start)})"
        outer, place = Context(symbols, self.start), symbols.compartment(identity)
        return (
            f"(({symbols.net_rate(identity, self.start)} - {outer.name(identity)} * {outer.rate_of(place)}) / "
            f"{outer.name(place)})"
        )
