"""The numbers that steer a run in a lane, by their rows in the lanes' memory.

The state follows them, and then the absolute tolerances, what each count has gathered, and whether each `when` holds.
While a run is out of its lane, its row of `Batch.runs` has the first `KEPT` of the controls and all that follows them.
"""

T = 0
H = 1  # the next step to try; 0 asks for a guess
UNTIL = 2  # the time at which the run leaves its lane: that of its next event, or the end
STOP = 3  # the end of the present smooth stretch
T_LOW, T_HIGH = 4, 5  # the kernels see no time outside these, so that no rate is read across a breakpoint
MOMENT = 6  # times that differ by no more than this are one
SHARED_STOP, OWN_STOP = 7, 8  # the place of the next breakpoint among those of all runs, and among its own
WRITTEN = 9  # outputs
STATUS = 10  # `records.DONE` while all is well; with any other the run leaves its lane
ATTEMPTS = 11
EVIDENCE = 12  # of stiffness
H_CONDITIONS = 13  # the longest step that the conditions allow; 0 asks for a guess
CROSSINGS, BURST_START = 14, 15  # of switches, and the time since which they have been counted
LOOSENED = 16  # how often the default atol has been
# These belong to stochastic runs.
STREAM, DRAWN = 17, 18  # the number of the run's stream of random numbers, and how many pairs it has used
SPENT = 19  # the integral of the total rate since the last jump, or over all leaps
INFECTED_UNTIL = 20  # the last time at which anyone was infected
BLOCKED = 21  # 1 + the last channel that would have taken from an empty class, or 0
KEPT = 22

RUN = 22  # -1 in an idle lane
OUTPUT = 23  # the time of the next one
BEFORE, TAKEN = 24, 25  # the start and the length of the last step, which is 0 if it failed
SMOOTH = 26  # the same length, or 0 if the step was cut short or ended a stretch
FAILED = 27  # 1 after a step that did
AIMED_FROM = 28  # the time from which a step was last cut to end just before a switch
MARKED = 29  # 1 in the lanes that are to be looked at one by one
H_IDEAL = 30  # what the last accepted step proposed
GOAL = 31  # in a stochastic run, the time at which the present leap or events must end
CONTROLS = 32
