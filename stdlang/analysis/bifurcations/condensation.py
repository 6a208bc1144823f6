"""Solve the linear equations of multiple shooting, at a cost in proportion to the number of segments.

For each segment, G u + C p - u' = r, where u is the change at its start, u' that at the next one's, and p that of the
period and the parameter. The inner starts are eliminated by orthogonal transformations (Wright's structured QR), since
multiplying the blocks together would lose an unstable orbit's small multipliers.
"""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Floats


class Condensed:
    """In terms of z, which is the first start and p: `closure @ z` is the side that is left, and `starts @ z` every u.

    Those hold if r is 0. `reduce` gives what another r adds.
    """

    def __init__(self, blocks: Floats, columns: Floats) -> None:
        count, m = blocks.shape[:2]
        self._steps: list[tuple[Floats, Floats, Floats]] = []
        on_z, on_next, heads = np.hstack([blocks[0], columns[0]]), -np.eye(m), []
        for block, own in zip(blocks[1:], columns[1:], strict=True):
            q, r = np.linalg.qr(np.vstack([on_next, block]), "complete")
            rotation = q.T
            rotation[:m] = np.linalg.solve(r[:m], rotation[:m])
            both = rotation[:, :m] @ on_z
            both[:, m:] += rotation[:, m:] @ own
            heads.append(both[:m])
            self._steps.append((rotation[:, :m], rotation[:, m:], rotation[:m, m:]))
            on_z, on_next = both[m:], -rotation[m:, m:]
        first = np.eye(*on_z.shape)
        self.closure = on_z + on_next @ first
        self.starts = np.tile(first, (count, 1, 1))
        for k in range(count - 1, 0, -1):
            self.starts[k] = self._steps[k - 1][2] @ self.starts[(k + 1) % count] - heads[k - 1]

    def reduce(self, sides: Floats) -> tuple[Floats, Floats]:
        """From each segment's r: the side of the closure, and each start if z is 0."""
        count, m = sides.shape
        left, starts = sides[0], np.zeros((count + 1, m))
        for k, (on_left, on_own, _) in enumerate(self._steps, 1):
            both = on_left @ left + on_own @ sides[k]
            starts[k], left = both[:m], both[m:]
        for k in range(count - 1, 0, -1):
            starts[k] += self._steps[k - 1][2] @ starts[k + 1]
        return left, starts[:-1]
