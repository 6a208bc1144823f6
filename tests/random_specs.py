"""Seeded random specs, each with the same rates written directly in numpy."""

import numpy as np

_UNARY = {
    "exp(-({}))": lambda x: np.exp(-x),
    "log(1 + {})": np.log1p,
    "sqrt({})": np.sqrt,
    "tanh({})": np.tanh,
    "(2 + sin({}))": lambda x: 2 + np.sin(x),
    "atan({})": np.arctan,
    "({})^2": np.square,
    "({})^1.5": lambda x: x**1.5,
    "abs(-({}))": np.abs,
    "hill({}, 0.7, 3)": lambda x: x**3 / (0.7**3 + x**3),
}
_BINARY = {
    "({} + {})": np.add,
    "{} * {}": np.multiply,
    "{} / ({})": np.divide,
    "max({}, 0.9 * {})": lambda a, b: np.maximum(a, 0.9 * b),
    "(1 + {})^tanh({})": lambda a, b: (1 + a) ** np.tanh(b),
}
_LEAVES = {
    "S[i]": lambda v: v["S"],
    "I[i]": lambda v: v["I"],
    "I[2]": lambda v: v["I"][1],
    "N[i]": lambda v: v["S"] + v["I"],
    "z": lambda v: v["z"],
    "a[i]": lambda v: v["a"],
    "b": lambda v: v["b"],
    "c": lambda v: 2 * v["b"],
    "sum(I)": lambda v: v["I"].sum(),
    "(I[i - 1] if i > 1 else 0.3)": lambda v: np.r_[0.3, v["I"][:-1]],
    "sum(C[i, j] * I[j] / N[j] for j)": lambda v: v["C"] @ (v["I"] / (v["S"] + v["I"])),
    "sum(p[i, j] * I[j] for j)": lambda v: _preferred(v["a"] * v["S"], 0.3) @ v["I"],
}


def _preferred(activity, r):
    return r * np.eye(len(activity)) + (1 - r) * activity / activity.sum()


def _expression(random, depth):
    """A positive one."""
    table = _LEAVES if depth == 0 else _UNARY if random.random() < 0.4 else _BINARY
    form, function = list(table.items())[random.integers(len(table))]
    if depth == 0:
        return form, function
    texts, parts = zip(*(_expression(random, depth - 1) for _ in range(form.count("{}"))), strict=True)
    return form.format(*texts), lambda v: function(*(part(v) for part in parts))


def random_spec(seed):
    """The text, and `rates(y, a, b)`."""
    random = np.random.default_rng(seed)
    matrix, (infection, recovery, growth) = (
        random.uniform(0, 1, (3, 3)).round(2),
        (_expression(random, 3) for _ in range(3)),
    )
    text = f"""
group g = 1..3
index i, j in g
param a[i] = [0.5, 0.8, 1.1]
param b = 0.6
param c = 2 * b
param C[i, j] = {matrix.tolist()}
compartment S[i] = a[i] + b
infected I[i] = [0.2, 0.3, 0.4]
compartment z = 0.7
let N[i] = S[i] + I[i]
let activity[i] = a[i] * S[i]
mixing p = preferred(activity, 0.3)
infect S[i] -> I[i] : S[i] * tanh({infection[0]})
flow I[i] -> S[i] : I[i] * tanh({recovery[0]})
flow I[i] -> I[i + 1] : c * I[i] * C[1, 1]
z' = sum(tanh({growth[0]}) for i) - z
"""

    def rates(y, a=(0.5, 0.8, 1.1), b=0.6):
        v = {"S": y[:3], "I": y[3:6], "z": y[6], "a": np.asarray(a), "b": b, "C": matrix}
        net = v["S"] * np.tanh(infection[1](v)) - v["I"] * np.tanh(recovery[1](v))
        moved = 2 * b * matrix[0, 0] * v["I"][:2]
        return np.r_[-net, net - np.r_[moved, 0] + np.r_[0, moved], (np.tanh(growth[1](v)) * np.ones(3)).sum() - v["z"]]

    return text, rates
