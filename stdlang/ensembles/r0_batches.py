"""Find R0 for all of a piece's sets together."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import batched
from stdlang.base.arrays import Ints
from stdlang.base.errors import StdlangError
from stdlang.ensembles.pieces import Piece, Task
from stdlang.runtime.parameter_set import ParameterSet

_MOST_CONSTANTS = 2_000_000  # of the kernels, over the sets of a batch; they may far outnumber the parameters


def solve(shared: ParameterSet, work: Task, at: float | None, halt: Ints | None, piece: Piece) -> list[int]:
    """Fill the piece, and return the runs that must be analysed one at a time."""
    try:
        like = System(shared.checked(at or 0.0), at)
    except StdlangError:
        return list(range(work.runs))
    halt = np.zeros(1, np.int64) if halt is None else halt
    piece.y, piece.numbers = np.full((work.runs, 1, like.n), np.nan), np.full((work.runs, 1), np.nan)
    size = max(1, _MOST_CONSTANTS // (shared.constants("rates").size + shared.constants("jacobian").size))
    for first in range(0, work.runs, size):
        runs = np.arange(first, min(first + size, work.runs))
        runs = np.resize(runs, max(len(runs), 2))  # numpy rounds a batch of one differently
        overrides = {
            name: [(place, np.broadcast_to(v, (len(v), work.runs))[:, runs]) for place, v in override]
            for name, override in work.overrides.items()
        }
        parameters = shared.changed(overrides)
        with np.errstate(all="ignore"):
            r0, states = batched.solve(like, parameters, halt)
        r0[list(parameters.faults(like.t))] = np.nan
        is_sure = ~np.isnan(r0)
        piece.y[runs[is_sure], 0], piece.numbers[runs[is_sure], 0] = states[is_sure], r0[is_sure]
    return np.flatnonzero(np.isnan(piece.numbers)).tolist()
