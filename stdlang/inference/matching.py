"""Decide what each column of a table is: that of an `observe` line, a quantity of the model, or neither."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping
from typing import NamedTuple, get_args

from stdlang.base.errors import Diagnostic, Span, SpecError, WarningRecord, listing, spec_error, suggest
from stdlang.inference.likelihoods import FAMILIES, Family, FamilyName
from stdlang.ir.checked import Observation
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled
from stdlang.tables import labels, series
from stdlang.tables.cells import TableError
from stdlang.tables.table import Table


class Match(NamedTuple):
    """A column of the table, with the fields of `Observed`. `beside` has the column that each `column(...)` reads."""

    column: int
    label: str
    family: Family
    arguments: tuple[str, ...]
    element: int | None
    span: Span | None
    beside: dict[str, int]


class Matches(NamedTuple):
    found: list[Match]
    notes: list[str]
    warnings: list[WarningRecord]


def headings(model: Compiled) -> list[str]:
    """Those that the `observe` lines may read."""
    found = []
    for line in model.checked.observations:
        for title in line.titles:
            found += [title, *(each for other in line.columns for each in _alternatives(line, title, other))]
    return list(dict.fromkeys(found))


def _alternatives(line: Observation, title: str, other: str) -> list[str]:
    """Beside `positive[f]`, `column("tested")` is `tested[f]`, or else `tested`."""
    return list(dict.fromkeys([other + title.removeprefix(line.name), other]))


def match(model: Compiled, table: Table, columns: Mapping[str, str] | None, likelihood: str) -> Matches:
    """A column without an `observe` line, in a spec that has some, is used only if the user asks for it."""
    if likelihood not in get_args(FamilyName):
        raise SpecError(
            f"the likelihood is one of {listing(get_args(FamilyName))}, not {likelihood!r}. An 'observe' line in the "
            "spec can have others."
        )
    has_lines, family = bool(model.checked.observations), FAMILIES[likelihood]
    is_chosen = likelihood != "normal"  # which is the default
    places, renamed = _places(model, table, columns or {})
    lines, missing = _of_lines(model, table, places)
    taken = {k for line in lines for k in (line.column, *line.beside.values())}
    named, unknown = _quantities(model, table, renamed, taken)
    used = {k: label for k, label in named.items() if is_chosen or not has_lines or k in renamed}
    if missing and not (used and not lines):
        raise spec_error(model.checked.source, missing.values())
    if not lines and not used:
        raise _nothing_matches(model, table, unknown)
    notes, warnings = _shared(table, lines), []
    if unknown and not columns:
        notes.append(f"These columns name nothing in the model and were left out: {listing(unknown)}.")
    if missing:
        message = f"{table.name} has no column for {listing(missing)}, so the 'observe' lines were not used"
        warnings.append(WarningRecord("W330", f"{message}; if it has them under other headings, give --column"))
    if unused := [table.title(k) for k in named if k not in used]:
        option = shlex.quote(next(f"{label}={table.title(k)}" for k, label in named.items() if k not in used))
        message = (
            f"these columns of {table.name} name quantities of the model, but have no 'observe' line and were left "
            f"out: {listing(unused)}. To use them, add lines for them, or name them as in --column {option}"
        )
        warnings.append(WarningRecord("W331", message))
    if has_lines and used:
        notes.append(f"The {family.name} likelihood was used for what has no 'observe' line: {listing(used.values())}.")
    elif has_lines and is_chosen:
        message = f"the {likelihood} likelihood was not used, since every column has an 'observe' line"
        warnings.append(WarningRecord("W332", f"{message}; to change a distribution, change its line"))
    return Matches([*lines, *(_of_quantity(model, k, label, family) for k, label in used.items())], notes, warnings)


def _places(model: Compiled, table: Table, columns: Mapping[str, str]) -> tuple[dict[str, int], dict[int, str]]:
    """The column for each heading that the lines read, and the quantity in each other column that the user named."""
    wanted = headings(model)
    matcher, places, renamed = labels.Matcher(wanted), dict[str, int](), dict[int, str]()
    stems = {heading.partition("[")[0] for heading in wanted}

    def is_known(name: str) -> bool:
        return matcher.find(name) is not None or name in stems or bool(arguments.resolve(model, name)[0])

    titles = labels.Matcher([table.title(k) for k in range(table.width)])
    for name, title in columns.items():
        if not is_known(name) and is_known(title):
            name, title = title, name
        members = [heading for heading in wanted if heading.startswith(f"{name}[")]
        if members and titles.find(title + members[0].removeprefix(name)) is not None:
            places |= {heading: table.find(title + heading.removeprefix(name)) for heading in members}
        elif name in wanted or not (wanted and arguments.resolve(model, name)[0]) and matcher.find(name) is not None:
            places[wanted[matcher.find(name) or 0]] = table.find(title)
        elif wanted and not arguments.resolve(model, name)[0]:
            cure = suggest(name, wanted, f"the lines read {listing(wanted)}")
            raise SpecError(f"'{name}' is neither a column of an 'observe' line nor a quantity of the model: {cure}")
        else:
            renamed[table.find(title)] = name
    given = {*places.values(), *renamed}
    candidates: dict[str, list[int]] = {}
    for k in series.value_columns(table) if wanted else ():
        if k not in given and (place := matcher.find(table.title(k))) is not None and wanted[place] not in places:
            candidates.setdefault(wanted[place], []).append(k)
    for heading, found in candidates.items():
        found = [k for k in found if table.title(k) == heading] or found
        if len(found) > 1:
            raise TableError(f"{table.name} has two columns for '{heading}'", "rename one")
        places[heading] = found[0]
    return places, renamed


def _of_lines(model: Compiled, table: Table, places: dict[str, int]) -> tuple[list[Match], dict[str, Diagnostic]]:
    """The columns of the `observe` lines, and a message for each heading that the table lacks."""
    found, missing = [], dict[str, Diagnostic]()
    spare = [table.title(k) for k in series.value_columns(table) if k not in places.values()]
    for line in model.checked.observations:
        for element, title in enumerate(line.titles):
            wanted = [[title], *(_alternatives(line, title, other) for other in line.columns)]
            chosen = [next((heading for heading in each if heading in places), each[0]) for each in wanted]
            if absent := [heading for heading in chosen if heading not in places]:
                missing |= {heading: _missing(table, heading, spare, line.span) for heading in absent}
                continue
            own, *others = (places[heading] for heading in chosen)
            beside = dict(zip(line.columns.values(), others, strict=True))
            found.append(Match(own, title, FAMILIES[line.family], line.arguments, element, line.span, beside))
    return found, missing


def _missing(table: Table, heading: str, spare: list[str], span: Span) -> Diagnostic:
    others = f"; its other columns are {listing(spare)}" if spare else ""
    option = shlex.quote(f"{heading}=COLUMN")
    cure = f"add it, even if it is empty, or name it with --column {option}, or columns= in Python"
    return Diagnostic("E531", f"{table.name} has no column '{heading}'{others}", span, cure)


def _shared(table: Table, lines: list[Match]) -> list[str]:
    """Notes of the columns that serve several labels, in case each was meant to have its own."""
    readers: dict[tuple[Span | None, int], list[str]] = {}
    for line in lines:
        for k in line.beside.values():
            readers.setdefault((line.span, k), []).append(line.label)
    shared = {k: names for (_, k), names in readers.items() if len(names) > 1}
    return [f"The one column '{table.title(k)}' was read for each of {listing(names)}." for k, names in shared.items()]


def _visible(model: Compiled) -> list[str]:
    return [name for name, v in model.equations.variables.items() if not v.hidden and v.kind != "param"]


def _quantities(
    model: Compiled, table: Table, renamed: dict[int, str], taken: set[int]
) -> tuple[dict[int, str], list[str]]:
    """The quantity that each of the other columns names, and the headings of those that name none."""
    visible, found, unknown = _visible(model), dict(renamed), []
    matcher = labels.Matcher(visible)
    for k in series.value_columns(table):
        if k in found or k in taken:
            continue
        stem, bracket, inside = table.title(k).partition("[")
        place = matcher.find(stem.strip())
        if place is not None and (name := visible[place] + bracket + inside) not in found.values():
            found[k] = name
        else:
            unknown.append(table.title(k))
    return found, unknown


def _of_quantity(model: Compiled, k: int, label: str, family: Family) -> Match:
    variable, element = arguments.resolve(model, label)
    if not variable:
        raise SpecError(f"'{label}' is not one number of the model: name a state, an output or a count.")
    if variable.is_density or variable.axes and element is None and variable.kind not in ("state", "count"):
        raise SpecError(
            f"'{label}' is not one number of the model: name one element, or an output that is a single number."
        )
    return Match(k, label, family, (variable.name,), element, None, {})


def _nothing_matches(model: Compiled, table: Table, unknown: list[str]) -> SpecError:
    visible = _visible(model)
    example, title = _likely(model, visible), unknown[0] if unknown else "COLUMN"
    return SpecError(
        f"no column of {table.name} ({listing(unknown)}) names a quantity of the model ({listing(visible)}). "
        f"Say which is which, as in --column {shlex.quote(f'{example}={title}')}, or columns={ {example: title} }."
    )


def _likely(model: Compiled, names: Iterable[str]) -> str:
    """What data are most often of, among the quantities that are one number."""
    variables = [v for v in map(model.equations.variables.__getitem__, names) if not v.is_density]
    counts = [v for v in variables if v.kind == "count"]
    outputs = [v for v in variables if v.kind == "output" and not v.axes]
    states = sorted((v for v in variables if v.kind == "state"), key=lambda v: not v.infected)
    return next((v.name for v in (*counts, *outputs, *states)), "OUTPUT")
