"""`observe cases ~ negbin(diagnoses, size)`: the distribution of a column of data, given the model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stdlang.base.errors import Mistake, suggest
from stdlang.ir import formulas
from stdlang.ir.checked import Observation
from stdlang.ir.distributions import OBSERVATIONS
from stdlang.ir.equations import loops
from stdlang.ir.nodes import Formula
from stdlang.semantics import distributions
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def add_observation(scope: Scope, line: tree.Distributed) -> None:
    node = line.target
    if any(arg.text in scope.unreadable for arg in node.args):
        return
    labels = [_labels(scope, arg) for arg in node.args]
    frame = tuple((arg.text, scope.bind(scope.axes[arg.text])) for arg in node.args if _is_index(scope, arg))
    if len(dict(frame)) < len(frame):
        raise Mistake("E105", "an index is here twice", node.span, "declare two: index i, j in the group")
    indices = [index for _, place in frame for index in place.indices]
    scope.check_size(int(np.prod([index.size for index in indices], dtype=float)), node.span)
    titles = tuple(f"{node.text}[{','.join(words)}]" if words else node.text for words in itertools.product(*labels))
    for other in scope.observations:
        if twice := set(other.titles) & set(titles):
            message = f"the column '{min(twice)}' is observed already, on line {other.span.line}"
            raise Mistake("E102", message, node.span, "remove one")
    columns: dict[str, str] = {}

    def column(title: str) -> Formula:
        if title not in columns:
            name = columns[title] = scope.hidden("column", (index.size for index in indices), "column")
            scope.data[name] = np.ones(scope.variables[name].shape)
        return formulas.ref(columns[title], indices)

    env = Env(indices=dict(frame), frame=frame, column=column)
    given = distributions.arguments(scope, line.distribution, OBSERVATIONS, env)
    held = tuple(distributions.held(scope, "observed", formula, loops(indices)) for formula in given)
    axes = tuple(place.axis for _, place in frame)
    for name in held:
        scope.variables[name] = replace(scope.variables[name], axes=axes)
    scope.observations.append(Observation(node.text, axes, titles, line.distribution.text, held, columns, node.span))


def _is_index(scope: Scope, node: Node) -> bool:
    return node.kind == "name" and node.text in scope.axes


def _labels(scope: Scope, node: Node) -> Sequence[str]:
    """What a subscript stands for in the headings: each label of a group, or the one that is written."""
    if _is_index(scope, node):
        if scope.axes[node.text].is_age:
            hint = "observe an integral over a band of ages"
            raise Mistake("E361", "age is continuous, so it has no columns", node.span, hint)
        return [str(label) for label in scope.axes[node.text].labels]
    if node.kind in ("name", "string", "number") and any(a.find(node.text) is not None for a in scope.axes.values()):
        return [node.text]
    hint = suggest(node.text, scope.axes, "write observe cases[sex], or cases[f] for one label")
    raise Mistake("E105", "this is not a group, an index or a label", node.span, hint)
