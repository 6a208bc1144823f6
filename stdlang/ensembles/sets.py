"""Read a table as a sweep's parameter sets: a column for each name, and a row for each run."""

from __future__ import annotations

import difflib
import re
import unicodedata
from dataclasses import replace

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.ir.equations import Variable
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled
from stdlang.tables.cells import TableError
from stdlang.tables.table import Table

_SIMILAR = 0.7  # difflib's ratio; two letters swapped in a name of four give 0.75
_BOOKKEEPING = re.compile(
    r"(run|id|set|chain|draw|iter|iteration|sample|weight|note|remark|comment|deviance|r0|ll|lp|logl|aic|bic|sse|rss)s?"
    r"|(neg|n)?((log|ln)(p|prob|post)|(log|ln)?(lik|like|likelihood|posterior|prior))"
)
"""What samplers and people add to such tables. These are no misspellings, however near to a short name they come."""
_SUMMARY = re.compile(
    r"(grand |overall )?(mean|average|avg|median|sum|total|sd|std|st\.? ?dev|min(imum)?|max(imum)?)s?[.:]?", re.I
)
_RESULT_STARTS = ("t", "r0", "stable")  # in a sweep's output, the column after the swept values


def read(model: Compiled, table: Table) -> tuple[dict[str, Floats], list[WarningRecord]]:
    """The sets, and warnings about what was left out."""
    table, warnings = _in_the_models_case(model, table.with_header())
    columns = list(range(table.first, table.width))
    swept = _swept_columns(model, table, columns)
    names: dict[str, int] = {}
    others = []
    for k in swept or columns:
        if (name := _settable_name(model, table.title(k))) in names:
            raise TableError(f"{table.name} has two columns for '{name}'", "keep one")
        if name:
            names[name] = k
        elif table.title(k) != "run":
            others.append(k)
    for k in others:
        _refuse_near_miss(model, table, k, list(names))
    if not names:
        known = listing(_settable(model))
        problem = (
            f"{table.name}: '{table.title(columns[0])}' is not a parameter or compartment, nor is any other column"
        )
        raise TableError(problem, f"name the columns in a header row; {model.checked.name} has {known}")
    sets = {name: table.values(k) for name, k in names.items()}
    warnings += [
        WarningRecord("W403", f"row {row.number} of {table.name} was left out, as a row of units, totals or notes")
        for row in table.left_out
    ]
    warnings += _summary_rows(table)
    warnings += [WarningRecord("W408", f"{problem}: {cure}") for problem, cure in table.warnings]
    if others:
        titles = listing(f"'{table.title(k)}'" if table.title(k) else f"column {k + 1}" for k in others)
        message = f"left out {counted(len(others), 'column')} of {table.name}, naming no parameter or compartment"
        warnings.append(WarningRecord("W404", f"{message}: {titles}"))
    if swept:
        sets = _once_for_each_run(sets, table.values(columns[0]))
        message = f"{table.name} is a sweep's output: {listing(sets)} were read, and its results left out"
        warnings.append(WarningRecord("W405", message))
    return sets, warnings


def _summary_rows(table: Table) -> list[WarningRecord]:
    """Last rows that may sum up the others. They are run, since a scenario may also be called "mean"."""
    found = []
    for row in reversed(table.rows[1:]):
        if not (label := next((str(cell) for cell in row.cells if _SUMMARY.fullmatch(str(cell))), "")):
            break
        message = f"row {row.number} of {table.name}, '{label}', was run as a set. If it sums up the others, delete it"
        found.append(WarningRecord("W407", message))
    return found[::-1]


def _variable(model: Compiled, title: str) -> Variable | None:
    """What a title names. After a name that takes no labels, brackets hold something else, such as a unit."""
    name, bracket, _ = title.partition("[")
    variable = arguments.resolve(model, name)[0]
    return None if bracket and variable and not variable.axes else arguments.resolve(model, title)[0]


def _settable(model: Compiled) -> list[str]:
    return [v.name for v in model.equations.of_kind(*arguments.EITHER) if not v.hidden] + list(model.checked.erlangs)


def _settable_name(model: Compiled, title: str) -> str:
    """The key that a column sets, or nothing. An initial value may be written `I(0)`."""
    name = title.removesuffix("(0)").strip()
    variable = _variable(model, name)
    if not variable:
        return ""
    is_state = variable.kind == "state" or variable.name in model.checked.erlangs
    return name if is_state or variable.kind == "param" else ""


def _in_the_models_case(model: Compiled, table: Table) -> tuple[Table, list[WarningRecord]]:
    """A header in capitals is a style. Where some parameter is spelled exactly, another case is a slip, and stays."""
    titles = [table.title(k) for k in range(table.width)]
    variables = model.equations.variables
    if any((exact := variables.get(title.partition("[")[0])) and exact.kind == "param" for title in titles):
        return table, []
    header, changes = list(titles), []
    for k, title in enumerate(titles):
        alike = [name for name in variables if name.casefold() == title.casefold() and variables[name].kind == "param"]
        if len(alike) == 1 and title not in variables and table.is_numeric(k):
            header[k] = alike[0]
            changes.append(f"'{title}' as {alike[0]}")
    if not changes:
        return table, []
    return replace(table, header=header), [WarningRecord("W406", f"{table.name}: read {listing(changes)}")]


def _swept_columns(model: Compiled, table: Table, columns: list[int]) -> list[int]:
    """In a sweep's own output, the columns of the sets. Its states are results, not initial values."""
    titles = [table.title(k) for k in columns]
    ours = [title.rstrip("_") if not _settable_name(model, title) else "" for title in titles]
    end = next((k for k, title in enumerate(ours) if title in _RESULT_STARTS), 0)
    if ours[0] != "run" or end < 2:
        return []
    if not all(_settable_name(model, title) for title in titles[1:end]) and "ok" not in ours:
        return []
    later = (_variable(model, title.removesuffix("(0)")) for title in titles[end:])
    if any(variable and variable.kind == "param" for variable in later) or any("(0)" in t for t in titles[end:]):
        return []
    return columns[1:end] if "ok" in ours or ours[end] == "t" else []


def _once_for_each_run(sets: dict[str, Floats], runs: Floats) -> dict[str, Floats]:
    keys = np.column_stack([runs, *sets.values()]).view(np.int64)  # as bits, so that NaN equals itself
    firsts = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return {name: values[firsts] for name, values in sets.items()}


def _words(title: str) -> list[str]:
    """In lower case, without punctuation, and with Greek letters spelled out."""
    letters = (
        unicodedata.name(c).split()[-1].replace("LAMDA", "LAMBDA") if "α" <= c <= "ω" else c
        for c in unicodedata.normalize("NFKC", title).casefold()
    )
    return re.findall(r"[^\W_]+", "".join(letters).casefold())


def _is_one_edit_apart(a: str, b: str) -> bool:
    """Whether one letter is wrong, missing or added."""
    shorter, longer = sorted((a, b), key=len)
    cuts = [longer[:k] + longer[k + 1 :] for k in range(len(longer))]
    return shorter in cuts or len(a) == len(b) and sum(x != y for x, y in zip(a, b, strict=True)) == 1


def _meant(title: str, known: list[str], given: list[str]) -> str:
    """The name that the title probably stands for, or nothing."""
    words = _words(title)
    plain, spellings = "".join(words), {"".join(_words(name)): name for name in reversed(known)}
    if plain in spellings:
        return spellings[plain]
    if not plain or plain.isdigit() or _BOOKKEEPING.fullmatch(plain):
        return ""
    close = difflib.get_close_matches(plain, spellings, 1, _SIMILAR) or [
        s for s in spellings if _is_one_edit_apart(plain, s)
    ]
    if close:
        return spellings[close[0]]
    phrase = f" {' '.join(words)} "  # such as `log_beta`, `beta (per day)`, or R's `a.core.`
    return next((name for name in known if name not in given and f" {' '.join(_words(name))} " in phrase), "")


def _element_meant(model: Compiled, name: str, title: str) -> str:
    """The element that `w_a` or `w.1` stands for, by its labels or else by its place from 1, or else the name."""
    variable, words = _variable(model, name), _words(title)
    if not variable or not variable.axes:
        return name
    for element in map(variable.element, range(variable.size)):
        if "".join(_words(element)) == "".join(words):
            return element
    place = "".join(words).removeprefix("".join(_words(name)))
    return variable.element(max(int(place) - 1, 0)) if place.isdecimal() and int(place) <= variable.size else name


def _refuse_near_miss(model: Compiled, table: Table, k: int, given: list[str]) -> None:
    """To leave out a column that was meant to be used would give wrong results."""
    title = table.title(k)
    variable = _variable(model, title)
    if not (table.is_numeric(k) or table.is_logical(k)) or variable and variable.kind in ("output", "count"):
        return
    problem = f"{table.name}: '{title}' is not a parameter or compartment of {model.checked.name}"
    if variable:
        raise SpecError(f"{problem}: it is computed; declare it with param to be able to set it, or delete the column")
    if meant := _meant(title.removesuffix("(0)").partition("[")[0], _settable(model), given):
        meant = _element_meant(model, meant, title.removesuffix("(0)"))
        raise SpecError(f"{problem}: did you mean '{meant}'? Correct the name, or delete the column")
