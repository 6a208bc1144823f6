"""Describe what stdlang offers, through its public interface and its command line alone.

`record.py` saved these descriptions for the release. The tests make them again, and compare.
"""

import csv
import functools
import inspect
import io
import json
import pickle
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from support import cli, imported, unwarned

import stdlang

STORED = Path(__file__).parent / "stored"
SPECS = STORED / "specs"
DATA = STORED / "simulated_diagnoses.csv"
ONE_SEX, SCREENING, GROUPS = (SPECS / f"{name}.std" for name in ("blythe_one_sex", "screening", "core_noncore"))
PROTOCOLS = ("__getitem__", "__contains__", "__len__", "__iter__", "_repr_html_")
MISTAKEN = "param k = 1\ncompartment S = 1\nflow S -> : kk * S\n"


@functools.cache
def model(name):
    return stdlang.load(SPECS / f"{name}.std")


def succeeded(*arguments):
    outcome = cli(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome.out


# Python


def signature(function):
    """The name, kind and default of each argument. A required one has the default None, and any other its repr."""
    arguments = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return [[a.name, a.kind.name, None if a.default is a.empty else repr(a.default)] for a in arguments]


def kind(value):
    """The type, as far as a program can rely on it."""
    if isinstance(value, np.ndarray):
        return f"array of {value.ndim}"
    types = {
        "bool": bool | np.bool_,
        "int": Integral,
        "float": Real,
        "str": str,
        "path": Path,
        "tuple": tuple,
        "list": list,
        "dict": dict,
    }
    return next((name for name, found in types.items() if isinstance(value, found)), None)


def members(thing, names):
    builtin = {*dir(list), *dir(tuple)} if isinstance(thing, list | tuple) else ()
    values = {name: getattr(thing, name) for name in names if name not in builtin}
    return {
        "attributes": {name: kind(value) for name, value in values.items() if not callable(value)},
        "methods": {name: signature(value) for name, value in values.items() if callable(value)},
        "protocols": [name for name in PROTOCOLS if hasattr(thing, name)],
        "kind": kind(thing),
        "fields": list(getattr(thing, "_fields", ())),
    }


def error():
    try:
        stdlang.loads(MISTAKEN)
    except stdlang.SpecError as found:
        return found


def results(folder):
    """One of everything that the interface returns."""
    one_sex, screening, times = model("blythe_one_sex"), model("screening"), [0.0, 1.0, 2.0]
    sets = {"c": [0.7, 0.8]}
    with unwarned():
        diagram, equilibria, reproduction = (
            one_sex.bifurcate("c", (0.5, 1)),
            one_sex.equilibria(),
            one_sex.reproduction(),
        )
        return {
            "model": one_sex,
            "unpickled model": pickle.loads(pickle.dumps(one_sex)),
            "run": screening.simulate(np.arange(13.0)),
            "run with age": model("huang_age").simulate(times),
            "sensitivities": screening.sensitivities(times, ["c"]),
            "sweep": one_sex.sweep(sets, times),
            "sweep of r0": one_sex.sweep(sets, of="r0"),
            "sweep of equilibria": one_sex.sweep(sets, of="equilibria"),
            "stored sweep": one_sex.sweep(sets, times, to=folder / "runs.parquet"),
            "reproduction": reproduction,
            "disease-free state": reproduction.state,
            "equilibria": equilibria,
            "equilibrium": equilibria[-1],
            "diagram": diagram,
            "point": diagram.points[-1],
            "branch": diagram.branches[-1],
            "cycle": one_sex.cycle(),
            "fit": screening.fit(DATA, ["c", "reached"], "negbin", starts=1),
            "likelihood": screening.likelihood(DATA, ["c"], "negbin"),
            "error": error(),
            "diagnostic": error().diagnostics[0],
            "span": error().diagnostics[0].span,
        }


def public_names(thing):
    """An attribute that only a model with age has a value for is looked for there alone."""
    names = [name for name in dir(thing) if not name.startswith("_") and name not in dir(Exception)]
    return [name for name in names if name != "ages" or has_ages(thing)]


def has_ages(thing):
    try:
        return thing.ages is not None
    except stdlang.StdlangError:
        return False


def frame_columns(thing):
    return [str(name) for name in thing.to_pandas().columns]


# The command line

RUN = ("--until", 2, "--points", 3)
COMMANDS = {
    "check": ("check", ONE_SEX),
    "run": ("run", SCREENING, *RUN),
    "run of groups": ("run", GROUPS, *RUN),
    "equilibria": ("equilibria", ONE_SEX),
    "r0": ("r0", ONE_SEX),
    "r0 with a formula": ("r0", ONE_SEX, "--formula"),
    "bifurcate": ("bifurcate", ONE_SEX, "--vary", "c=0.5..1"),
    "cycle": ("cycle", ONE_SEX),
    "sweep": ("sweep", ONE_SEX, "--vary", "c=0.7,0.8", "--vary", "I=10,20", *RUN),
    "sweep of r0": ("sweep", ONE_SEX, "--vary", "c=0.7,0.8", "--of", "r0"),
    "sweep of equilibria": ("sweep", ONE_SEX, "--vary", "c=0.7,0.8", "--of", "equilibria"),
    "fit": ("fit", SCREENING, DATA, "--free", "c", "--free", "reached=0..1", "--likelihood", "negbin", "--starts", 1),
    "examples": ("examples",),
    "one example": ("examples", "screening"),
}


def options(*command):
    """From the help: whether each flag takes a value, whether it is required, and its default."""
    listed = succeeded(*command, "--help").partition("Options:\n")[2].partition("\n\n")[0]
    found = {}
    for entry in re.split(r"^  (?=-)", listed, flags=re.MULTILINE)[1:]:
        flags, value = re.match(r"(-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S)?", entry).groups()
        text = " ".join(entry.split())
        default = re.search(r"\[default: ([^;\]]+)", text)
        for flag in re.split(", | / ", flags):
            found[flag] = {
                "takes a value": bool(value),
                "required": "required]" in text,
                "default": default and default[1],
            }
    return found


def commands():
    return re.findall(r"^  (\w+)", succeeded("--help").partition("Commands:\n")[2], re.MULTILINE)


def keys(value, path=""):
    """The path to each value in JSON, with the type of the value unless it is null. `[]` stands for any item."""
    if isinstance(value, Mapping):
        inner = [keys(item, f"{path}/{key}") for key, item in value.items()]
    elif isinstance(value, Sequence) and not isinstance(value, str):
        inner = [keys(item, f"{path}/[]") for item in value]
    else:
        inner = []
    name = "number" if kind(value) in ("int", "float") else kind(value)
    return {path, *([f"{path}: {name}"] if name else [])}.union(*inner)


def printed_and_saved(name, folder):
    """The keys of what a command prints and saves as JSON, and the columns of what it saves as CSV."""
    arguments = COMMANDS[name]
    if arguments[0] in ("check", "examples"):
        return {"printed": sorted(keys(json.loads(succeeded(*arguments, "--json"))))}
    printed = succeeded(*arguments, "--json", "-o", folder / "saved.json")
    succeeded(*arguments, "-o", folder / "saved.csv")
    return {
        "printed": sorted(keys(json.loads(printed))),
        "saved": sorted(keys(json.loads((folder / "saved.json").read_text("utf-8")))),
        "columns": next(csv.reader(io.StringIO((folder / "saved.csv").read_text("utf-8-sig")))),
    }


def mistake_keys(folder):
    (folder / "mistaken.std").write_text(MISTAKEN, encoding="utf-8")
    return sorted(keys(json.loads(cli("check", folder / "mistaken.std", "--json").out)))


# Generated modules

CONSTANTS = ("TITLE", "STATES", "PARAMETERS", "OUTPUTS")
FUNCTIONS = (
    *("parameters", "initial", "rhs", "rhs_into", "jac", "jac_into", "jac_sparse", "jac_parameters", "outputs"),
    *("rhs_cfunc", "lags", "rhs_delayed", "ages"),
)
MODULES = ("screening", "blythe_delay", "huang_age")


def module(name, folder):
    succeeded("compile", SPECS / f"{name}.std", "-o", folder)
    found = imported(folder / f"{name}.py")
    return {
        "constants": json.loads(json.dumps({name: getattr(found, name) for name in CONSTANTS})),
        "SPARSE_SIZE": kind(found.SPARSE_SIZE),
        "functions": {name: signature(getattr(found, name)) for name in FUNCTIONS if hasattr(found, name)},
    }


# Stored files

RUNS = {"blythe_one_sex": 20, "blythe_delay": 20, "core_noncore": 365, "screening": 12, "huang_age": 5}
THRESHOLDS = ("blythe_one_sex", "core_noncore", "hethcote_matrix", "host_vector")
SWEEPS = {
    "trajectories.parquet": (SCREENING, "--vary", "c=1..2:130", "--vary", "I=100,200", "--until", 10, "--points", 3),
    "r0.parquet": (ONE_SEX, "--vary", "c=0.5..1:260", "--of", "r0", "--set", "mu=0.3", "--set", "I=5"),
}
"""Each has a piece of 256 runs, which was deleted, and a piece of 4."""


def declared(name):
    found = model(name)
    with unwarned():
        initial = found.simulate([0.0]).y[0]
    return {
        "name": found.name,
        "title": found.title,
        "states": list(found.states),
        "parameters": {key: np.asarray(value).tolist() for key, value in found.parameters.items()},
        "initial": initial.tolist(),
    }


def last_state(name):
    return model(name).simulate([0.0, RUNS[name]]).y[-1].tolist()
