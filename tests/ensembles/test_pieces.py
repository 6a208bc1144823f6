"""Joining a sweep's pieces, and summarising their warnings."""

import numpy as np
import pytest

from stdlang.base.errors import WarningRecord
from stdlang.ensembles.pieces import Piece, joined
from stdlang.ensembles.summary import WarningSummary

pytestmark = pytest.mark.quick


def test_pieces_with_fewer_equilibria_are_padded():
    parts = [Piece(4 + k, np.full((1, n, 1), k + 1.0), np.ones((1, n))) for k, n in enumerate((1, 2, 1))]
    whole = joined(iter(parts), 3)
    np.testing.assert_array_equal(whole.y[..., 0], [[1, np.nan], [2, 2], [3, np.nan]])
    np.testing.assert_array_equal(whole.numbers, [[1, np.nan], [1, 1], [1, np.nan]])
    assert whole.first == 4


def test_warnings_are_grouped_by_code_and_not_by_wording():
    summary, y = WarningSummary(), np.empty((2, 1, 1))
    first = [WarningRecord("W001", "S fell"), WarningRecord("W001", "R fell"), WarningRecord("W002", "S fell")]
    summary.add(Piece(0, y, reasons={0: "it stalled"}, warnings={1: first}))
    summary.add(Piece(2, y, reasons={2: "no value"}, warnings={3: [WarningRecord("W001", "other words")]}))
    assert [(warning.code, warning) for warning in summary.messages()] == [
        ("W401", "run 0 (and 1 more) failed: it stalled"),
        ("W001", "run 1 (and 1 more): S fell"),
        ("W001", "run 1 (and 1 more): R fell"),
        ("W002", "run 1: S fell"),
    ]
