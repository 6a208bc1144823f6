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
KEPT = 17

RUN = 17  # -1 in an idle lane
OUTPUT = 18  # the time of the next one
BEFORE, TAKEN = 19, 20  # the start and the length of the last step, which is 0 if it failed
SMOOTH = 21  # the same length, or 0 if the step was cut short or ended a stretch
FAILED = 22  # 1 after a step that did
AIMED_FROM = 23  # the time from which a step was last cut to end just before a switch
MARKED = 24  # 1 in the lanes that are to be looked at one by one
H_IDEAL = 25  # what the last accepted step proposed
CONTROLS = 26
