"""Where the runs of a parameter set start, when that is not at the declared initial values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import WarningRecord, listing
from stdlang.runtime.compiled import Compiled


class Start(NamedTuple):
    """Each array has a row for each of the batch. A set with a reason did not settle, and keeps its declared row."""

    y: Floats  # the states and the counts
    reasons: dict[int, str]
    died_out: Bools
    growing: Bools  # the states that no rate depends on and that never stop changing

    def warnings(self, model: Compiled) -> list[tuple[list[int], WarningRecord]]:
        """Each with the runs that it is about."""
        found = []
        if runs := np.flatnonzero(self.died_out).tolist():
            message = (
                "the infection dies out on the way to equilibrium, so the run starts without any. "
                "For an endemic start, check that R0 is above 1 with the rates of the start time"
            )
            found.append((runs, WarningRecord("W130", message)))
        if runs := np.flatnonzero(self.growing.any(axis=1)).tolist():
            names = listing(v.name for v in model.states if self.growing[runs[0], model.layout[v.name]].any())
            message = (
                f"there is no equilibrium for {names}, on which no rate depends, so the run starts from the declared "
                "value there. To tally a flow, use a count"
            )
            found.append((runs, WarningRecord("W131", message)))
        return found
