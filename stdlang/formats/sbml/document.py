"""Open an SBML file, and refuse what no spec can say."""

from __future__ import annotations

import re
from pathlib import Path
from xml.parsers import expat

from stdlang.base import files, limits
from stdlang.base.errors import SpecError, WarningRecord, listing, warn
from stdlang.formats.sbml import Document, library, mathml

_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")
_DEEPEST = 300  # elements inside each other; libsbml recurses into them, and could overflow its stack
_UNITS = re.compile(
    r"""\s(\w+:)?\w*[uU]nits(?<!hasOnlySubstanceUnits)\s*=\s*("[^"]*"|'[^']*')"""
    r"|<(\w+:)?listOfUnitDefinitions\b([^>]*/>|.*?listOfUnitDefinitions\s*>)",
    re.DOTALL,
)


def _screen(text: str, path: Path) -> None:
    """libsbml follows entities and nesting without a limit."""
    parser = expat.ParserCreate("utf-8")
    depth = 0

    def enter(*unused: object) -> None:
        nonlocal depth
        depth += 1
        if depth > _DEEPEST:
            raise SpecError(
                f"{path}:{parser.CurrentLineNumber}: the nesting is deeper than {_DEEPEST}. Split the formula "
                "into rules."
            )

    def leave(*unused: object) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*unused: object) -> None:
        raise SpecError(f"{path}:{parser.CurrentLineNumber}: SBML has no use for XML entities. Remove the DOCTYPE.")

    parser.StartElementHandler = enter
    parser.EndElementHandler = leave
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise SpecError(
            f"{path}:{error.lineno}:{error.offset + 1}: this is not XML ({expat.ErrorString(error.code)}). "
            "Check that it is the right file."
        ) from None


def _parse(text: str) -> Document:
    lib = library()
    document = lib.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    for category in ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY", "OVERDETERMINED_MODEL"):
        document.setConsistencyChecks(getattr(lib, f"LIBSBML_CAT_{category}"), False)
    return document


def _without_units(text: str) -> str:
    """On the same lines, so that a message about what remains gives the right one."""
    return _UNITS.sub(lambda found: " " + "\n" * found[0].count("\n"), text)


def read(path: Path) -> Document:
    lib = library()
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", files.decode(files.read_bytes(path, limits.TABLE_BYTES), str(path)))
    _screen(text, path)
    document = _parse(text)
    packages = [document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())]
    packages += [document.getUnknownPackagePrefix(k) for k in range(document.getNumUnknownPackages())]
    refused = [f"the package '{name}'" for name in packages if name not in _HARMLESS]
    if not refused and (fault := _first_fault(document, path)):
        document = _parse(_without_units(text))
        if other := _first_fault(document, path):
            raise SpecError(f"{other} Mend it in the tool that wrote it.")
        warn(WarningRecord("W501", f"{fault} It was imported all the same, as units are not used."))
    model = document.getModel()
    if model:
        refused += [
            f"an algebraic rule (line {rule.getLine()})"
            for rule in model.getListOfRules()
            if rule.isAlgebraic() and rule.isSetMath()
        ]
        refused += [
            f"the fast reaction '{r.getId()}'" for r in model.getListOfReactions() if r.isSetFast() and r.getFast()
        ]
    if refused or not model or document.getLevel() < 2:
        raise mathml.Refused(listing(refused) or ("SBML Level 1" if model else "a file without a model"))
    bodies = (f.getBody() for f in model.getListOfFunctionDefinitions() if f.isSetBody())
    if any(part.getType() == lib.AST_FUNCTION_RATE_OF for body in bodies for part in mathml.walk(body)):
        document.expandFunctionDefinitions()  # rateOf needs to see which symbol it is given
    return document


def _first_fault(document: Document, path: Path) -> str:
    def errors() -> list[str]:
        return [
            f"{path}:{error.getLine()}: this is not valid SBML: {error.getShortMessage()}. "
            + error.getMessage().strip().rpartition("\n")[2].strip()
            for error in map(document.getError, range(document.getNumErrors()))
            if error.getSeverity() >= library().LIBSBML_SEV_ERROR
        ]

    if not errors():
        document.checkConsistency()
    return next(iter(errors()), "")
