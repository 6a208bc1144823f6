"""Open an SBML file, and refuse what no spec can say."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from stdlang.base import files, limits
from stdlang.base.errors import SpecError, listing
from stdlang.formats.sbml import library, mathml

_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")
_DEEPEST = 300


def _screen(text: str, path: Path) -> None:
    """libsbml follows entities and nesting without a limit."""
    parser, depth = expat.ParserCreate("utf-8"), [0]

    def enter(*unused: Any) -> None:
        depth[0] += 1
        if depth[0] > _DEEPEST:
            raise SpecError(
                f"{path}:{parser.CurrentLineNumber}: the nesting is deeper than {_DEEPEST}. Split the formula "
                "into rules."
            )

    def leave(*unused: Any) -> None:
        depth[0] -= 1

    def refuse(*unused: Any) -> None:
        raise SpecError(f"{path}:{parser.CurrentLineNumber}: SBML has no use for XML entities. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = enter, leave, refuse
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise SpecError(
            f"{path}:{error.lineno}:{error.offset + 1}: this is not XML ({expat.ErrorString(error.code)}). "
            "Check that it is the right file."
        ) from None


def read(path: Path) -> Any:
    lib = library()
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", files.decode(files.read_bytes(path, limits.TABLE_BYTES), str(path)))
    _screen(text, path)
    document = lib.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    for category in ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY", "OVERDETERMINED_MODEL"):
        document.setConsistencyChecks(getattr(lib, f"LIBSBML_CAT_{category}"), False)
    packages = [document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())]
    packages += [document.getUnknownPackagePrefix(k) for k in range(document.getNumUnknownPackages())]
    refused = [f"the package '{name}'" for name in packages if name not in _HARMLESS]
    if not refused:
        _validate(document, path)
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


def _validate(document: Any, path: Path) -> None:
    lib = library()

    def errors() -> list[Any]:
        return [
            e
            for e in map(document.getError, range(document.getNumErrors()))
            if e.getSeverity() >= lib.LIBSBML_SEV_ERROR
        ]

    if not errors():
        document.checkConsistency()
    for error in errors()[:1]:
        detail = error.getMessage().strip().rpartition("\n")[2].strip()
        raise SpecError(
            f"{path}:{error.getLine()}: this is not valid SBML: {error.getShortMessage()}. {detail} Mend it in "
            "the tool that wrote it."
        )
