"""SBML, against libsbml's validator and libroadrunner."""

import libsbml
import numpy as np
import pytest
from sbml_support import by_roadrunner, check_export, through_sbml
from support import LIBRARY, SIS, STRICT, cli, close, edited, load, points, spec, unwarned

import stdlang

pytestmark = STRICT
SMALLER = {"many_groups": ("1..1000", "1..30"), "hpv": ("83", "13")}
INEXPRESSIBLE = {"huang_age": "the age 'a'", "huang_reduced": "the age 'a'", "blythe_delay": "the delay at"}


@pytest.mark.parametrize("name", LIBRARY)
def test_the_library_survives_the_round_trip(tmp_path, name):
    model = edited(name, *SMALLER[name]) if name in SMALLER else load(name)
    if name in INEXPRESSIBLE:
        with pytest.raises(stdlang.SpecError, match=INEXPRESSIBLE[name]):
            model.export("sbml")
        return
    back = check_export(tmp_path, model, np.linspace(0, 15, 7))
    if name.startswith(("blythe", "palmer", "hethcote")):
        close(back.r0(), model.r0(), 1e-9)


def test_events_and_every_function_survive(tmp_path):
    more = """
        param twice = 2 * beta
        compartment z = -1
        z' = log10(S) + log2(I) + atan(z) + min(z, 1) + abs(z) * (not I > 50 or t < 1) - twice + sqrt(S) / 100 - z^3 + floor(t) * tanh(z)
        at 2.5 : beta = beta / 2, S = S + I
        when I > 30 : gamma = 0.5
    """
    check_export(tmp_path, spec(SIS, more), np.arange(6.0))


def built(level, *, size=None):
    """An SIR model as a systems biologist would write it: concentrations, a local parameter and a function."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()

    def add(element, **values):
        for key, value in values.items():
            getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
        return element

    add(model.createFunctionDefinition(), Id="min", Math="lambda(t, in, t * in)")
    add(model.createCompartment(), Id="town", Size=2, Constant=not size, SpatialDimensions=3)
    add(model.createParameter(), Id="t", Value=0.25, Constant=True)
    add(model.createParameter(), Id="pi", Constant=True)
    add(model.createInitialAssignment(), Symbol="pi", Math="2 * S")
    for name, amount in (("S", 8), ("I", 2), ("R", 0)):
        add(
            model.createSpecies(),
            Id=name,
            Compartment="town",
            InitialAmount=amount,
            Constant=False,
            BoundaryCondition=False,
            HasOnlySubstanceUnits=name == "R",
        )
    for name, sides, law in (
        ("infection", ["SI", "II"], "town * k * S * I"),
        ("in", ["I", "R"], "town * f(t, I)"),
    ):
        reaction = add(model.createReaction(), Id=name, Reversible=False, Fast=False)
        for species, create in zip(sides, (reaction.createReactant, reaction.createProduct), strict=True):
            for one in species:
                add(create(), Species=one, Stoichiometry=1, Constant=True)
        formula = add(reaction.createKineticLaw(), Math=law)
        formula.renameSIdRefs("f", "min")
        if name == "infection":
            add(
                formula.createLocalParameter() if level[0] == 3 else formula.createParameter(),
                Id="k",
                Value=0.2,
            )
    if size:
        add(model.createRateRule(), Variable="town", Math=size)
    return document


@pytest.mark.parametrize("level", [(2, 2), (2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize("size", [None, "0.3 * town"])
def test_import_keeps_each_ids_meaning(tmp_path, level, size):
    text, t = libsbml.writeSBMLToString(built(level, size=size)), np.linspace(0, 8, 5)
    run = through_sbml(tmp_path, text).simulate(t, rtol=1e-10)
    close(
        np.column_stack([run[name] for name in ("S", "I", "R", "town", "in", "t", "pi")]),
        by_roadrunner(text, t, ["[S]", "[I]", "R", "town", "in", "t", "pi"]),
        1e-6,
    )


def test_naming_the_infected_gives_r0_and_diagrams(tmp_path):
    model = through_sbml(tmp_path, libsbml.writeSBMLToString(built((3, 2))), ["I"])
    close(model.r0(), 0.2 * 5 / 0.25)
    with unwarned():
        close(points(model.bifurcate("infection_k", (0.01, 0.3)), "branch"), [0.05], 1e-6)


def test_what_cannot_be_imported_is_refused_by_name(tmp_path):
    def delay(model):
        model.getReaction(0).getKineticLaw().setMath(libsbml.parseL3Formula("delay(I, 1)"))

    def algebraic(model):
        model.getParameter("t").setConstant(False)
        model.createAlgebraicRule().setMath(libsbml.parseL3Formula("t - 1"))

    for change, said in [
        (delay, "the function 'delay'"),
        (algebraic, "an algebraic rule"),
        (lambda model: model.getReaction(0).setFast(True), "the fast reaction 'infection'"),
        (lambda model: model.getReaction(0).unsetKineticLaw(), "'infection', which has no kinetic law"),
        (lambda model: model.getParameter("t").unsetValue(), "'t', which has no value"),
        (lambda model: model.getSpecies(0).setCompartment("nowhere"), "not valid SBML"),
    ]:
        document = built((3, 1))
        change(document.getModel())
        with pytest.raises(stdlang.SpecError, match=said):
            through_sbml(tmp_path, libsbml.writeSBMLToString(document))
    for text in ("", "<a>", "<a/>", "<a>" * 5000 + "</a>" * 5000, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'):
        with pytest.raises(stdlang.SpecError):
            through_sbml(tmp_path, text)


def test_import_overwrites_no_spec_unasked(tmp_path):
    assert cli("export", "blythe_one_sex", "--to", "sbml", "--set", "c=1.2", "-o", tmp_path / "m.xml").status == 0
    (tmp_path / "m.std").write_text("mine")
    assert (
        cli("import", tmp_path / "m.xml", "-o", tmp_path / "m.std").status == 1
        and (tmp_path / "m.std").read_text() == "mine"
    )
    assert cli("import", tmp_path / "m.xml", "-o", tmp_path / "m.std", "--force").status == 0
    close(stdlang.load(tmp_path / "m.std").r0(), 2)


def test_a_sum_of_very_many_terms(tmp_path):
    model = spec("group g = 1..1200\nparam a[g] = g\ncompartment x = 0\nx' = sum(a)")
    close(through_sbml(tmp_path, model.export("sbml")).simulate([0, 1])["x"][-1], 600 * 1201)
