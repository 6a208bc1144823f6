"""What the analyses return is plain data, and their warnings have codes."""

import pickle

import pytest
from support import SIR, SIS, close, spec

from stdlang.analysis.bifurcations import branches
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.equilibria import search
from stdlang.analysis.reproduction import next_generation


def system(text):
    return spec(text)._system(None, None, None)


def test_records_pickle_without_the_system():
    sis = system(SIS)
    diagram = branches.trace(ContinuationParameter(sis, "beta", None, 0, 4))
    stored = pickle.dumps((search.find(sis), next_generation.generation(sis), diagram))
    (roots, _), generation, diagram = pickle.loads(stored)
    assert b"System" not in stored
    close([roots[1].y[1], generation.r0, diagram.points[0].s], [500, 2, 0.25])


@pytest.mark.quick
def test_a_closed_population_has_one_conservation_law():
    sir = system(SIR)
    close([*sir.laws.weights[0], *sir.amounts], [1, 1, 1, 1000])


def test_a_warning_has_its_code_and_is_given_once():
    sir = system(SIR)
    branches.trace(ContinuationParameter(sir, "beta", None, 0.1, 1))
    assert [warning.code for warning in sir.warnings] == ["W220"]
