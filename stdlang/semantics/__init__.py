"""Tree → checked model: names, shapes, flows, mixing rules, tables, age and time."""
