"""Read the values that a user gives for parameters and initial states."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Protocol, TypeGuard

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, listing, suggest
from stdlang.base.wording import counted
from stdlang.ir.checked import RENAMED
from stdlang.ir.equations import Kind, Variable
from stdlang.ir.interpreter import Override
from stdlang.runtime.compiled import Compiled

EITHER: tuple[Kind, ...] = ("param", "state")
_KINDS = {"param": "parameter", "state": "compartment"}
_SUGGESTED = 2000  # labels among which a misspelling is looked for; more would be slow


def resolve(model: Compiled, key: object) -> tuple[Variable | None, int | None]:
    """The variable that `a` or `a[core]` names, and the element, if one is named."""
    variables = model.equations.variables
    written, bracket, inside = str(key).strip().partition("[")
    name = written if written in variables else unicodedata.normalize("NFKC", written.strip())
    variable = variables.get(name) or variables.get(name + RENAMED)
    if variable and variable.hidden:
        return None, None
    if not variable or not bracket:
        return variable, None
    inside = inside.removesuffix("]")
    words = [word.strip().strip('"') for word in (inside.split(",") if len(variable.axes) > 1 else [inside])]
    if len(words) != len(variable.axes):
        raise SpecError(
            f"'{name}' takes {counted(len(variable.axes), 'label')}, as in {variable.element(0)}, "
            f"so '{key}' does not fit."
        )
    places = []
    for word, axis in zip(words, variable.axes, strict=True):
        place = axis.find(word)
        if place is None:
            known = list(map(str, axis.labels[:_SUGGESTED]))
            raise SpecError(
                f"'{word}' is not a label of '{axis.name}': {suggest(word, known, f'use one of {listing(known)}')}"
            )
        places.append(place)
    return variable, int(np.ravel_multi_index(places, variable.outer_shape))


def settable(model: Compiled, key: object, kinds: tuple[Kind, ...]) -> tuple[Variable, int | None]:
    """The same, for something that can be set. A class in Erlang stages is set through its start."""
    variable, element = resolve(model, key)
    if variable and variable.name in model.checked.erlangs and "state" in kinds:
        return model.equations.variables[model.checked.erlangs[variable.name].start], element
    if variable and variable.kind in kinds:
        return variable, element
    what = " or ".join(_KINDS[kind] for kind in kinds)
    known = [v.name for v in model.equations.of_kind(*kinds) if not v.hidden]
    if variable and variable.kind in _KINDS:
        cure = "it is a parameter" if variable.kind == "param" else "make its initial value a parameter"
    elif variable:
        cure = "it is computed; declare it with param to be able to set it"
    else:
        cure = suggest(str(key).partition("[")[0], known, f"they are {listing(known)}" if known else "it has none")
    raise SpecError(f"'{key}' is not a {what} of {model.checked.name}: {cure}")


def numbers(key: object, value: object) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO" and value is not None:
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SpecError(f"{key} must be a number or an array of numbers, not {str(value)[:60]!r}.")


class _Keyed(Protocol):
    """A dict, or a series of pandas."""

    def keys(self) -> Iterable[object]: ...
    def items(self) -> Iterable[tuple[object, object]]: ...


def _is_keyed(value: object) -> TypeGuard[_Keyed]:
    return hasattr(value, "items")


def overrides(
    model: Compiled, given: Mapping[str, object] | None, kinds: tuple[Kind, ...], batched: bool = False
) -> dict[str, Override]:
    """With `batched`, each value has one more axis in front, which runs over the runs of a sweep."""
    if given is not None and not hasattr(given, "items"):
        raise SpecError("values are given as a dict, such as {'c': 0.7}.")
    found: dict[str, Override] = {}
    for key, value in given.items() if given is not None else ():
        variable, element = settable(model, key, kinds)
        if not batched and element is None and len(variable.axes) == 1 and _is_keyed(value):
            labelled = set(map(str, value.keys())) <= set(map(str, variable.axes[0].labels))
            if labelled or isinstance(value, Mapping) or not isinstance(next(iter(value.keys()), 0), int):
                found = merged(found, overrides(model, {f"{key}[{label}]": v for label, v in value.items()}, kinds))
                continue
        array = numbers(key, value)
        shape = array.shape[batched:]
        wanted = variable.outer_shape if element is None else ()
        if shape not in ((), wanted):
            form = f"one number or an array of shape {wanted}" if wanted else "one number"
            raise SpecError(f"{key} takes {form}{' for each run' if batched else ''}, not an array of shape {shape}.")
        if not batched and not np.isfinite(array).all():
            raise SpecError(f"{key} must be a finite number.")
        values = array.reshape(len(array), -1).T if batched else array.reshape(-1, 1)
        found = merged(found, {variable.name: [(slice(None) if element is None else [element], values)]})
    return found


def merged(earlier: Mapping[str, Override], later: Mapping[str, Override]) -> dict[str, Override]:
    """The overrides in order, without those that a later one plainly replaces."""
    both = dict(earlier)
    for name, override in later.items():
        places = override[0][0]
        others: Override = []
        if not isinstance(places, slice):
            others = [p for p in both.get(name, ()) if isinstance(p[0], slice) or not np.array_equal(p[0], places)]
        both[name] = [*others, *override]
    return both
