"""The places in a node's row of a graph of rates. A row fills one line of the cache, whose misses set the speed."""

LOW, HIGH = 0, 1  # the ends of its interval, which are doubles; the rest are integers
INSTRUCTION, A, B = 2, 3, 4
LEVEL = 5  # times `FLAGS`, plus those flags that are set
PARENT = 6  # the first node that reads it, or `NONE`
OTHERS = 7  # the second, or `NONE`; or `LISTED` less the place in `parents` of the rest, which end in `NONE`
ROW = 8

IS_HUB, IS_QUEUED, FLAGS = 1, 2, 4
NONE, LISTED = -1, -2
