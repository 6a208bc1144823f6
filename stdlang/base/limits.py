"""The sizes past which input is refused; docs/limits.md gives the same list to users."""

SPEC_BYTES = 5_000_000
TABLE_BYTES = 100_000_000
CELLS = 10_000_000  # of one table
NESTING = 100  # brackets and calls inside each other, after functions are expanded
EXPRESSION = 20_000  # operations in one formula, after functions are expanded
OPERATIONS = 300_000  # the same, over the whole spec
AXES = 12  # of one array
STATES = 5_000_000
ELEMENTS = 50_000_000  # of any one array, sum or Jacobian
EXPANDED = 300_000  # terms of a model that is exported with its groups written out
OUTPUT = 500_000_000  # numbers in a result held in memory
RUNS = 100_000_000  # of one sweep
STEPS = 10_000_000  # of one run
STOPS = 1_000_000  # breakpoints or events in one run
MULTIPLE = 1_000_000  # of an end of a flow; any more belongs in the rate
