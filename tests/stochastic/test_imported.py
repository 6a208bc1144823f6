"""Each event of an imported model is one reaction, or else its spec says that it is not."""

import libsbml
import numpy as np
import pytest
from support import close

import stdlang


def decay(folder, size, start, stoichiometry=1):
    """Each molecule of X decays at the rate 1, and X is a concentration."""
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    cell, species, reaction = model.createCompartment(), model.createSpecies(), model.createReaction()
    cell.setId("cell"), cell.setSize(size), species.setId("X"), species.setCompartment("cell"), reaction.setId("decay")
    getattr(species, f"setInitial{start}")(40)
    reactant = reaction.createReactant()
    reactant.setSpecies("X"), reactant.setStoichiometry(stoichiometry)
    reaction.createKineticLaw().setMath(libsbml.parseL3Formula("cell * X"))
    libsbml.writeSBMLToFile(document, str(folder / "m.xml"))
    return stdlang.import_sbml(folder / "m.xml")


@pytest.mark.parametrize("size", [1, 4])
def test_molecules_decay_one_at_a_time_whatever_the_volume(tmp_path, size):
    text = decay(tmp_path, size, "Amount")
    left, chance = size * stdlang.loads(text).stochastic([0, 1], runs=4000)["X"][:, 1], np.exp(-1)
    close([left.mean(), left.var()], [40 * chance, 40 * chance * (1 - chance)], 0.08)
    assert "stochastic" not in text


@pytest.mark.parametrize("given", [(4, "Concentration"), (1, "Amount", 1.5)])
def test_the_spec_says_where_an_event_is_not_a_reaction(tmp_path, given):
    assert "not one reaction of decay" in decay(tmp_path, *given)
