"""Which of an SBML file's rules become outputs, and which are stdlang's own."""

import libsbml
import pytest

import stdlang


@pytest.mark.quick
@pytest.mark.parametrize(
    ("marked", "expected"),
    [("helper", {"output sum_1 = 2", "let helper = 2"}), (None, {"let sum_1 = 2", "output helper = 2"})],
)
def test_the_annotation_decides_and_ids_only_in_a_file_without_it(tmp_path, marked, expected):
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for name in ("sum_1", "helper"):
        parameter, rule = model.createParameter(), model.createAssignmentRule()
        parameter.setId(name)
        parameter.setConstant(False)
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula("2"))
        if name == marked:
            parameter.setAnnotation('<annotation><internal xmlns="urn:stdlang"/></annotation>')
    (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document))
    assert expected <= set(stdlang.import_sbml(tmp_path / "m.xml").splitlines())
