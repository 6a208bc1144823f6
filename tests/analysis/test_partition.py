"""The faces that polylines cut from the unit square, against areas that are known."""

import numpy as np
import pytest
from support import close

from stdlang.analysis.regions import polygons
from stdlang.analysis.regions.partition import Partition

pytestmark = pytest.mark.quick
X = np.linspace(0, 1, 201)


def circle(x, y, radius):
    angles = np.append(np.linspace(0, 2 * np.pi, 400, endpoint=False), 0)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def areas(*lines):
    return sorted(face.area for face in Partition([np.array(line, float) for line in lines]).faces)


def test_lines_that_cross_overlap_or_bound_nothing():
    close(areas(), [1])
    close(areas([[0, 0], [1, 1]], [[0, 1], [1, 0]], [[0.5, 0], [0.5, 1]]), [1 / 8] * 4 + [1 / 4] * 2)
    close(areas([[0, 0.25], [0.7, 0.25]], [[1, 0.25], [0.2, 0.25]], [[0, 0], [0.5, 0]]), [0.25, 0.75])
    close(areas([[0, 0.5], [0.4, 0.5]], [[0.6, 0.6], [0.7, 0.9]]), [1])


def test_a_line_that_stops_just_short_of_another_ends_on_it():
    close(areas([[0.5, 0], [0.5, 1]], [[0, 0.3], [0.4999, 0.3]]), [0.15, 0.35, 0.5])
    close(areas([[0, 0.3], [0.9999, 0.3], [0, 0.3]]), [0.3, 0.7])


def test_closed_curves_make_holes():
    partition = Partition([circle(0.5, 0.5, 0.4), circle(0.4, 0.5, 0.1), circle(0.7, 0.5, 0.05)])
    faces = sorted(partition.faces, key=lambda face: face.area)
    close([face.area for face in faces], np.pi * np.array([0.0025, 0.01, 0.1475, 1 / np.pi - 0.16]), 1e-4)
    assert [len(face.rings) for face in faces] == [1, 1, 3, 2]
    (whole,) = partition.merged([0] * 4)
    assert len(whole.rings) == 1 and whole.area == 1


def test_a_tangent_sliver_and_a_cusp():
    touching = np.column_stack([X, 0.5 + 1e-3 * X**2])
    close(areas([[0, 0.5], [1, 0.5]], touching), [1e-3 / 3, 0.5 - 1e-3 / 3, 0.5], 1e-4)
    s = 2 * X - 1
    close(areas(np.column_stack([0.5 + s**2 / 2, 0.5 + s**3 / 4])), [0.1, 0.9], 1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_each_point_lies_in_one_face_however_the_lines_meet(seed):
    random = np.random.default_rng(seed)
    faces = Partition([random.integers(0, 6, (4, 2)) / 5 for _ in range(5)]).faces
    close(sum(face.area for face in faces), 1, 1e-12)
    assert all(sum(face.contains(point) for face in faces) == 1 for point in random.random((30, 2)))


def test_smoothing_keeps_to_the_curve_within_its_own_estimate():
    angles = np.linspace(0, 1, 40) ** 1.3 * 3
    line = polygons.smoothed(0.4 * np.column_stack([np.cos(angles), np.sin(angles)]), np.zeros((40, 1)))
    misses = np.abs(np.hypot(*(line.points[1:] + line.points[:-1]).T / 2) - 0.4)
    assert misses.max() < 1e-5 and (misses <= line.errors).all()
