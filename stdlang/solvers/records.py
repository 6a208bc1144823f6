"""What the solvers work on. Python owns all the memory, and a solver can be left and entered again."""

from __future__ import annotations

from stdlang.native.records import Record, record
from stdlang.native.values import Address, Complexes, Doubles, Integers, Nodes, Vectors

# Why a solver returned.
DONE, PAUSED, UNDEFINED, STALLED, STIFF, EVENT, HISTORY_FULL, SWITCHING = range(8)

EXPLICIT, IMPLICIT, COLLOCATION, STABILISED = range(4)

STAGES = 16  # rows of derivatives: 12 stages, the one at the end, and 3 more for dense output
LAST_STAGE, AT_END, SPARE = 11, 12, 13  # some of those rows
DENSE = 8  # coefficients of the polynomial that interpolates a step
SAMPLES = 11  # of each condition in a step
BURST = 500  # firings, or crossings of switches, over which their pace is judged
QUADRATURE = 5  # nodes at which the rates of a stochastic run are integrated along a step
EVENTS_AT_ONCE = 12  # of an exact run whose random numbers are drawn together; an even number
RADAU = 5  # stages
FIRST_STEP = 1e-12  # times |t|: the shortest step to start with, as a shorter one would be mostly rounding error

# What has happened to a watched class: it is above atol, was below it for one step, for two, or has since grown back.
UNWATCHED, RESOLVED, DIPPED, SUNK, REGROWN = range(-1, 4)
REGROWTH = 1e4  # times atol: a class that comes back this far shapes the result


@record
class Run(Record):
    """One trajectory. Time is kept within `t_low..t_high`, so that no rate is read across a breakpoint."""

    rates: Address
    p: Doubles
    w: Doubles
    n: int
    first_count: int
    t: float
    t_end: float
    t_low: float
    t_high: float
    h: float  # the next step to try; 0 asks for a guess
    h_ideal: float  # what the last accepted step proposed
    h_max: float
    needs_dense: int  # an output or a condition falls within the step
    rtol: float
    atol: Doubles
    y: Doubles
    y_new: Doubles
    stage: Doubles
    k: Doubles  # `STAGES` rows of derivatives; the first is at t
    error: float  # of the last attempt, in units of the tolerance
    dense: Doubles
    t_dense: float
    h_dense: float  # 0 when the polynomial is of no use in predicting
    counts: Doubles  # what each count has gathered since the last output
    times: Doubles
    n_times: int
    written: int
    negatives: int  # among the states written so far
    out: Doubles
    width: int
    closing: int  # an output at t_end belongs to this stretch
    status: int
    budget: int  # attempts until the next pause
    steps: int
    rejected: int
    fastest: float  # a bound on the fastest rate, if it limited the last explicit step; or else 0
    next_trial: int  # the step from which the stabilised method may be tried
    limited_until: int  # the step up to which stability is taken to limit the steps
    wary_until: int  # the step up to which, after a failure, none may be too long to be stable
    method: int
    collocate: Address
    node_rates: Address
    nodes: Nodes
    implicit: Address
    radau: Address
    break_even: float  # explicit steps that must remain for a switch to pay; 0 forbids switching
    patience: int  # the evidence that it takes to change method
    evidence: int  # that the other method would do better
    history: Address
    trace: Address  # a History that is to keep every step
    conditions: Address  # a kernel that gives the side of each condition, and then the margins
    p_conditions: Doubles
    n_conditions: int  # those of the events, and then those of the switches in the rates
    n_events: int
    holds: Doubles  # each condition's side
    samples: Doubles
    crossed: int  # the condition that ended the last step early
    crossings: int  # of switches, since Python last looked
    h_conditions: float  # the longest step that the conditions allow; 0 asks for a guess
    aimed: int  # the step was cut to end just before a switch
    n_watched: int
    watched: Integers
    marks: Integers


@record
class Radau(Record):
    """The stiff method's Jacobian, and three matrices in skyline form whose entries are interleaved."""

    jacobian: Address
    p: Doubles
    entries: int
    values: Doubles
    slots: Integers
    size: int
    order: Integers  # each unknown's place in the matrix
    first: Integers  # the first column of each row, which is also the first row of that column
    starts: Integers
    half: int  # entries below the diagonal
    factors: Complexes
    sides: Complexes
    z: Doubles
    fastest: float  # the largest rate on the diagonal


@record
class History(Record):
    """The past of a model with delays: one polynomial for each step. It stands in for the model's kernel."""

    rates: Address
    p: Doubles
    n: int
    copies: int
    sources: Integers
    lags: Doubles
    shortest: float
    is_held: int  # the model's kernel sees the time `held`, while the history moves on
    held: float
    full: Doubles  # the state, followed by the lagged copies
    before: Doubles
    count: int
    capacity: int
    starts: Doubles
    lengths: Doubles
    polynomials: Doubles


@record
class Constants(Record):
    """Those of a kernel's constants that differ from run to run."""

    varying: int
    places: Integers  # in p
    values: Doubles  # a row for each run


@record
class Batch(Record):
    """Many runs of one model. `controls.py` has the layout of `memory`, and of each run's row of `runs`."""

    width: int  # the number of lanes
    n: int
    first_count: int
    runs: Doubles
    kept: int  # the length of a row
    queue: Integers  # the runs to advance
    queued: int
    started: int
    busy: int  # lanes
    rates: Address
    is_timed: int
    is_held: int  # the kernels see the times `T_LOW` and `T_HIGH` that a run was given
    p: Vectors
    constants: Address
    w: Vectors
    rtol: float
    h_max: float
    most_attempts: int
    break_even: float  # explicit steps that must remain for a change to the stiff method to pay
    halt: Integers  # set by another thread
    stops: Doubles  # the breakpoints that all runs share
    own_stops: Doubles  # a row for each run
    n_own_stops: int
    gap: float
    times: Doubles
    n_times: int
    interpolates: int  # otherwise each step is cut to end on the next output
    out: Doubles
    memory: Vectors
    k: Vectors
    y_new: Vectors
    stage: Vectors
    dense: Vectors  # the polynomial, and room for one more state
    n_watched: int
    watched: Integers
    marks: Integers  # a row for each run
    n_conditions: int
    n_events: int
    conditions: Address
    p_conditions: Vectors
    constants_conditions: Address
    samples: Vectors
    single: Address  # a `Run` in which to search one lane's step
    endless: float  # the share of the remaining time below which a burst of crossings would never end
    derivatives: Doubles  # a row for each run, as it left its lane
    moments: Doubles  # a time for each run of the queue
    sides: Doubles  # the side of each `when` at those times
    jumps: Address  # in a stochastic run, its `Jumps`


@record
class Jumps(Record):
    """The channels of a stochastic run. A channel is one pass of a flow; each jump of it adds to some places of y."""

    key: int  # of the random numbers
    n_channels: int
    n_rates: int  # that the kernel gives: those of the channels, and then any of the counts
    starts: Integers  # where each channel's places and changes begin, and where the last one's end
    places: Integers
    changes: Doubles
    sources: Integers  # the place from which each channel takes one, or -1 if it takes none or more
    can_overdraw: int  # some rate may be positive while its source is empty
    is_whole: int  # otherwise each leap moves the expected number, which shows the method's error
    n_integrated: int
    integrated: Integers  # the places of the counts that no channel adds to, which are integrals of their rates
    n_infected: int
    infected: Integers
    has_timed_conditions: int  # a `when` may turn true between jumps and breakpoints
    graph: Address  # for a model with many groups, its `Graph`


@record
class Graph(Record):
    """The rates of one stochastic run as scalar instructions. `runtime/rate_graph.py` describes the nodes."""

    size: int
    nodes: Integers  # a row for each, as in `graph_nodes.py`
    bounds: Doubles  # the same memory
    parents: Integers
    triggers: Integers
    first_integral: int
    first_rate: int
    constants: Address  # those of the leaves that differ between runs
    tables: Doubles  # the times and then the values of each
    table_starts: Integers
    infects: Doubles  # what a jump of each channel adds to the number infected
    since: Doubles  # the time up to which each count has been integrated
    n_levels: int
    queue: Integers  # the nodes to compute again; those of a level lie from its place in `firsts` up to that in `ends`
    firsts: Integers
    ends: Integers
    values: Doubles  # exact ones, which hold where a node's place in `stamps` has the present `stamp`
    stamps: Integers
    stamp: int
    stack: Integers
    margin: float  # by which a hub's interval is widened, relatively
    waste: int  # nodes visited for rejections and exact values since the intervals were last made tight
    allowance: int  # the waste at which they are made tight again
    is_sound: int  # no rate has been found to be negative or undefined


@record
class LaneRadau(Record):
    """What the stiff method adds to a `Batch`. The factors hold each pivot, then its column, then its row."""

    jacobian: Address
    p: Vectors
    constants: Address
    w: Vectors
    entries: int
    values: Vectors
    slots: Integers  # each value's place among the factors
    size: int  # the states, the counts and the sums
    pivots: Integers  # the place of each, and then the number of places
    uppers: Integers  # the place of the first entry to the right of each
    unknowns: Integers  # for each place, its row if it is below the pivot, and otherwise its column
    targets: Integers  # the place that each product of an entry below and one to the right is taken from
    factors: Vectors
    sides: Vectors
    z: Vectors
    last: Vectors  # the start and the length of the polynomial's step, and what the last accepted step proposed


@record
class Roots(Record):
    """A search for equilibria, at one time, with the lagged copies equal to the states."""

    rates: Address
    p: Doubles
    partials: Address  # the kernel of the sparse Jacobian
    p_partials: Doubles
    w: Doubles
    t: float
    n: int
    width: int
    sources: Integers
    y: Doubles
    f: Doubles
    entries: int
    values: Doubles
    rows: Integers
    columns: Integers
    infects: Integers
    only_infections: int
    first_sum: int
    size: int
    jacobian: Doubles  # size × n
    n_laws: int
    weights: Doubles
    totals: Doubles
    scale: Doubles
    n_known: int
    known: Doubles
    n_starts: int
    starts: Doubles  # overwritten by where each search ends
    per_head: int
    residuals: Doubles
    matrix: Doubles


EVALUATE, BOUND, ENCLOSE, PRUNE = range(4)  # the tasks of branch and prune


@record
class Pruning(Record):
    """A search by interval arithmetic. An interval is two doubles, and a box is one interval for each unknown."""

    task: int
    n: int  # unknowns: the states, and perhaps a parameter
    code: Integers  # see `ir.tape.Tape`
    nodes: int
    first_computed: int
    first_moving: int
    values: Doubles  # an interval for each node
    slopes: Doubles  # an interval for each node and unknown
    narrowed: Integers
    n_equations: int
    equations: Integers  # nodes that are 0 at a root; the states' own rates come first
    n_rows: int
    rows: Integers  # those of the equations that make a square system
    n_singular: int
    singular: Integers
    floors: Doubles  # a box in which a singular node is smaller than this is left out
    left_out: Integers
    scale: Doubles
    resolution: float  # the relative width at which a box is no longer cut
    n_known: int
    known: Doubles
    stack: Doubles
    depth: int
    capacity: int
    leftovers: Doubles
    n_leftovers: int
    most_leftovers: int
    budget: int  # of operations on intervals
    matrix: Doubles
    product: Doubles
    work: Doubles


VECTORS = 5  # that the solver for R0 works with


@record
class Generations(Record):
    """R0 for many parameter sets, of a model without delays. `p`, `p_partials` and `states` have a row for each."""

    rates: Address
    partials: Address  # the kernel of the sparse Jacobian
    p: Doubles
    p_partials: Doubles
    n_p: int
    n_p_partials: int
    w: Doubles
    t: float
    n: int
    infected: Integers
    entries: int
    rows: Integers
    columns: Integers
    infects: Integers
    first_sum: int
    size: int
    n_laws: int
    weights: Doubles  # laws × n
    inverse: Doubles  # n × laws
    irregular: Doubles  # two rows of factors on the scales, in no simple ratios
    halt: Integers
    runs: int
    run: int
    states: Doubles  # without infection; each is overwritten by the equilibrium that it leads to
    scales: Doubles
    is_whole: Integers  # nobody was lost in making the infected susceptible again
    r0: Doubles  # left as it is where the solver is unsure
    spreading: Integers  # how many sets of infected classes have an R0 of their own
    rate: float  # the slowest at which the infected leave a class
    y: Doubles
    f: Doubles
    values: Doubles
    jacobian: Doubles  # size × members
    members: Integers  # the states that a block of the Jacobian is taken on
    n_members: int
    places: Integers  # each state's place among them, or -1
    marks: Integers
    first: Doubles  # room for two matrices of n × n and a vector
    second: Doubles  # room for one
    vectors: Doubles  # `VECTORS` of `size` each


FAR, ARRIVED, UNDECIDED = 0.0, 1.0, 2.0  # a run is not yet near a stable root; it is; its root may be neutral
ARRIVAL_VECTORS = 8


@record
class Arrivals(Record):
    """Whether runs have come near stable equilibria. `states` to `verdicts` have a row for each run of the queue."""

    width: int
    n: int  # states, without the counts
    first_sum: int
    size: int
    t: float
    elapsed: float
    rates: Address
    partials: Address
    constants: Address
    constants_partials: Address
    p: Vectors
    p_partials: Vectors
    queue: Integers
    queued: int
    states: Doubles  # where each run is, and afterwards its root
    scales: Doubles  # of its states, and afterwards the rates at its root
    present: Doubles  # 1 for each state that moves and has not always been empty
    verdicts: Doubles
    moves: Integers  # 0 for a state that no rate depends on
    is_signed: Doubles
    irregular: Doubles
    entries: int
    rows: Integers
    columns: Integers
    pivots: Integers  # these five are as in `LaneRadau`
    uppers: Integers
    unknowns: Integers
    targets: Integers
    slots: Integers
    w: Vectors  # the time, and then the kernels' work
    y: Vectors
    f: Vectors
    values: Vectors
    factors: Vectors
    vectors: Vectors  # `ARRIVAL_VECTORS` of `size` each
