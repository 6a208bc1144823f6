"""What the arrows and the equations of a stratified model say."""

import stdlang

STAGES = """
group stage = well, acute
compartment X[stage] = [99, 1]
flow X[acute] -> X[well] : 1 / 5 per head
"""


def test_a_flow_within_a_box_names_its_ends():
    assert "X[acute] → X[well]: 1 / 5 per head" in stdlang.loads(STAGES).export("dot")


def test_a_rate_per_head_prints_as_its_total():
    total = STAGES.replace("1 / 5 per head", "X[acute] / 5")
    assert stdlang.loads(STAGES).export("latex") == stdlang.loads(total).export("latex")
