"""The equilibria at single points of a box, as `equilibria` lists them there."""

from __future__ import annotations

from typing import NamedTuple

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.equilibria.classification import Root
from stdlang.analysis.regions import naming
from stdlang.analysis.regions.naming import Regime, Support
from stdlang.analysis.regions.records import Box
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, WarningRecord


class Probe(NamedTuple):
    """The equilibria at a point of the unit square. The regime is None if they could not be found."""

    point: Floats
    system: System
    roots: list[Root]
    regime: Regime | None


class Prober:
    """It keeps what its probes have in common: whether all were proved, the infected classes seen, and warnings."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self._known: dict[bytes, Probe] = {}  # a face that a new line leaves whole has the same points as before
        self.proved = True
        self.supports: set[Support] = set()
        self.warnings: dict[str, WarningRecord] = {}  # the first of each code

    @property
    def count(self) -> int:
        return len(self._known)

    def __call__(self, point: Floats) -> Probe:
        key = point.tobytes()
        if key not in self._known:
            self._known[key] = self._probe(point)
        return self._known[key]

    def _probe(self, point: Floats) -> Probe:
        values = self.box.values(point)
        system = self.box.system(values)
        try:
            system, (roots, proof) = search.listed(system)
        except SolveError as error:
            self.proved = False
            self._keep(WarningRecord("W276", f"the equilibria could not be found: {str(error).rstrip('.')}"), values)
            return Probe(point, system, [], None)
        self.proved &= proof.complete
        self.supports |= {naming.support(system.model, root.y) for root in roots if root.kind == "endemic"}
        for warning in system.warnings + search.breaches(system, roots):
            self._keep(warning, values)
        return Probe(point, system, roots, naming.regime(system, roots))

    def _keep(self, warning: WarningRecord, values: Floats) -> None:
        place = f"\nThis is at {self.box.place(values)}." if "\n" in warning else f" (at {self.box.place(values)})"
        self.warnings.setdefault(warning.code, WarningRecord(warning.code, warning + place))
