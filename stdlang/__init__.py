"""stdlang: from a compartmental model as a page of text to fast kernels, R0, equilibria and bifurcation diagrams.

The names in `__all__`, and the attributes of what they return, are the public interface. Every submodule is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from stdlang.base.errors import SolveError, SpecError, StdlangError, StdlangWarning

if TYPE_CHECKING:
    from stdlang._model import Model, load, loads
    from stdlang._sweeping import Stored
    from stdlang.ensembles.designs import grid, sample
    from stdlang.formats.sbml.importer import import_sbml
    from stdlang.results.calibration import Calibration
    from stdlang.results.comparison import Comparison
    from stdlang.results.cycle import Cycle, CyclePoint
    from stdlang.results.diagram import Branch, Diagram, Point
    from stdlang.results.equilibria import Equilibria, Equilibrium
    from stdlang.results.fit import Fit
    from stdlang.results.global_sensitivity import GlobalSensitivity
    from stdlang.results.likelihood import Likelihood
    from stdlang.results.posterior import Posterior
    from stdlang.results.regions import Region, Regions
    from stdlang.results.reproduction import Reproduction
    from stdlang.results.run import Run, Sensitivities
    from stdlang.results.runs import Runs
    from stdlang.results.state import State
    from stdlang.results.stochastic import StochasticRuns

__version__ = "0.1.0"
__all__ = [
    "Branch",
    "Calibration",
    "Comparison",
    "Cycle",
    "CyclePoint",
    "Diagram",
    "Equilibria",
    "Equilibrium",
    "Fit",
    "GlobalSensitivity",
    "Likelihood",
    "Model",
    "Point",
    "Posterior",
    "Region",
    "Regions",
    "Reproduction",
    "Run",
    "Runs",
    "Sensitivities",
    "SolveError",
    "SpecError",
    "State",
    "StdlangError",
    "StdlangWarning",
    "StochasticRuns",
    "Stored",
    "grid",
    "import_sbml",
    "load",
    "loads",
    "sample",
]

_HOMES = {
    **dict.fromkeys(("Model", "load", "loads"), "_model"),
    **dict.fromkeys(("grid", "sample"), "ensembles.designs"),
    "import_sbml": "formats.sbml.importer",
    "Stored": "_sweeping",
    "Calibration": "results.calibration",
    "GlobalSensitivity": "results.global_sensitivity",
    "Comparison": "results.comparison",
    **dict.fromkeys(("Cycle", "CyclePoint"), "results.cycle"),
    **dict.fromkeys(("Branch", "Diagram", "Point"), "results.diagram"),
    **dict.fromkeys(("Equilibria", "Equilibrium"), "results.equilibria"),
    "Fit": "results.fit",
    "Likelihood": "results.likelihood",
    "Posterior": "results.posterior",
    **dict.fromkeys(("Region", "Regions"), "results.regions"),
    "Reproduction": "results.reproduction",
    **dict.fromkeys(("Run", "Sensitivities"), "results.run"),
    "Runs": "results.runs",
    "StochasticRuns": "results.stochastic",
    "State": "results.state",
}


if not TYPE_CHECKING:  # a type checker would take this to mean that every name exists

    def __getattr__(name: str) -> object:
        """Imported on first use, so that `stdlang --help` need not load numpy."""
        if name not in _HOMES:
            raise AttributeError(f"module 'stdlang' has no attribute {name!r}")
        return getattr(importlib.import_module(f"stdlang.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
