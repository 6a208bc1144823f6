"""What the tests of SBML share."""

import libsbml
import numpy as np
import roadrunner
from support import close, unwarned

import stdlang


def by_roadrunner(text, times, names):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    return np.array(runner.simulate(times=list(times), selections=names))


def through_sbml(folder, text, infected=()):
    (folder / "m.xml").write_text(text, encoding="utf-8")
    with unwarned():
        return stdlang.loads(stdlang.import_sbml(folder / "m.xml", infected))


def check_export(folder, model, t):
    with unwarned():
        text = model.export("sbml")
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert (document.getLevel(), document.getVersion(), document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)) == (
        3,
        2,
        0,
    )
    names, expected = (
        [species.getId() for species in document.getModel().getListOfSpecies()],
        model.simulate(t + (model._model.checked.start or 0), rtol=1e-11).y,
    )
    close(by_roadrunner(text, t, names), expected, 1e-6, 1e-9)
    back = through_sbml(folder, text)
    run = back.simulate(t, rtol=1e-11)
    close(np.column_stack([run[name] for name in names]), expected, 1e-7, 1e-10)
    return back
