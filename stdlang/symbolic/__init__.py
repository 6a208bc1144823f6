"""Checked model → derivatives and loop nests, through sympy, with indices kept symbolic."""
