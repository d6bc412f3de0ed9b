"""The constants that trade time against the gap. None of them bears on whether a bound is true.

They are read on each use, so that tests and the soak can send small problems down every path.
"""

# --- Sizes at which the master's fast paths set in

# Up to so many integers and dispatch columns, branch and bound is as quick as any shortcut.
FEW_INTEGERS = 200
SMALL_DISPATCH = 20_000

# The windows of fix-and-optimise: a day, and enough to move an outage. A horizon is long from one
# and a half times the first.
WINDOW_SNAPSHOTS = (24, 60)

# Beyond this, a search of each range of starts is too slow.
MANY_INTEGERS = 12_000

# Within so few starts, the relaxation can no longer spread an outage thinly. A shorter horizon has
# shorter outages, and so gets no fewer ranges.
STARTS_PER_RANGE = 12
LEAST_RANGES = 13

# --- The master. A share is of the gap asked for, unless it says otherwise

# A proven bound is expected to lie this far above the worst scenario found.
CERTIFICATE_SHARE = 0.1

# The master may underrate a known scenario by this much, which saves copies of the dispatch.
UNDERRATING_SHARE = 0.05

# A block of more snapshots gets a further copy of its dispatch only where a plan needs it.
LONGEST_COPY = 72
# Identical units stay aggregated while sharing out their counts costs less than the first. That
# gets at least the second, even after the time limit, or the schedule would be lost.
AGGREGATION_LOSS = 0.25
DISAGGREGATION_SECONDS = 2.0

# Rounds of cuts end once one gains less, as each makes all later solves slower.
CUT_GAIN = 0.1

# Column generation over the starts ends once its bound is this near to its value.
PRICING_LOSS = 0.1

# All sets of so many outages nearest to a contingency's limit are tried, to see what they lift it
# by. The work doubles with each.
NEAR_OUTAGES = 7
# A flow limit is added this far around, or the master would move an outage just beside it.
NEARBY_SNAPSHOTS = 12

# A dive rounds this share of the fractional integers at once. More is quicker and dearer.
DIVE_BATCH_SHARE = 0.15
DIVE_LEAST_BATCH = 3

# The largest jobs try further starts, and any job tries a few until one is feasible. Each try is a
# linear program.
DIVE_MOVED_JOBS = 6
DIVE_OTHER_STARTS = 6
DIVE_TRIES = 4

# Starts that cost less than this above the relaxation are not worth those tries.
DIVE_OUTAGE_LOSS = 0.15

# Rounds of contingency limits in each of its solves. The subproblem finds any that are left.
DIVE_LIMIT_ROUNDS = 8

# In gaps. Nearer than this, a better schedule closes the gap sooner than a dive after cuts.
CUTS_PAY_BEYOND = 2.0

# A dive is repeated while the master misses the worst case by such a share of the cost, since a
# search would be wasted on a master that lacks scenarios.
REDIVE_AFTER_CUTS = 0.01
REDIVE = 0.2
MOST_DIVES = 12

# RENS only has to give the search a good start.
RENS_GAP = 0.005

# What one pass of windows may leave unsolved, and the underrating that calls for another.
WINDOWS_SLACK = 0.1
WINDOWS_REPEAT = 0.5

# In gaps. Nearer than this, a schedule seldom has an outage in the wrong place.
WIDE_WINDOWS_BEYOND = 3.0

# Continuous columns stay free so many snapshots beyond a window, so that ramps can follow.
WINDOW_MARGIN = 3

# Beyond these, branch and bound takes over from the Lagrangian bounds on ranges of starts.
MOST_RANGE_PASSES = 3
MOST_HALVINGS = 2
# The blocks of one range differ too much in their work to keep two cores busy.
RANGES_AT_ONCE = 2

# What the blocks of a range may leave unsolved; how far they aim beyond a sufficient bound, in case
# the proof comes out high; and the shortfall at which other ranges no longer matter.
BLOCKS_SLACK = 0.08
BLOCKS_HEADROOM = 0.15
RANGE_TOO_LOW = 0.5

# So many snapshots from an edge, the blocks' schedules disagree, and any commitment is allowed.
BLOCK_EDGE = 3

# Rounds of cuts, and the ways to scale a row that are tried. The work grows with each.
CUT_ROUNDS = 6
CUT_MULTIPLES = 16
CUT_DIVISORS = 6
# The cuts of one round, and the room, about in MW, beyond which a row is not tried.
CUTS_PER_SNAPSHOT = 12
CUT_ROOM = 30

# Each round adds a few starts of each job, some way apart, as neighbours price alike.
PRICING_ROUNDS = 10
PRICING_NEW_STARTS = 3
PRICING_APART = 12

# The master leaves this share of a time limit for proving its last schedule. A schedule that may be
# the best gets these seconds even after the limit; once there is a plan, at most the last share.
PROOF_TIME_SHARE = 0.15
ASSESSING_SECONDS = 3.0
OVERTIME_SHARE = 0.02

# --- The subproblem

# A climb that has not ended by then creeps, and the proof shows where to search on.
MOST_OA_STEPS = 12

# A proof that takes up more of the gap leaves the master too little, so all refinements run.
LOOSE_PROOF_SHARE = 0.8

# The longest window of a decision rule, and about how many columns its program may have. The
# simplex method slows down sharply beyond.
RULE_SNAPSHOTS = 24
RULE_SIZE = 4_000

# No program is tried that has more than so many times that size.
RULE_OVERSIZE = 8

# The share of the tolerance that those programs may leave, and how many of a snapshot's tight
# vertices are dispatched in search of a worse scenario.
RULE_SLACK = 0.1
PROBES = 4

# With many parameters, an interior-point method takes the whole program at once, if its errors and
# flow limits are few enough to write out.
MANY_PARAMETERS = 2_000
FEW_ERRORS = 200
FEW_LIMITS = 200

# Past the plain rounds, each guards against errors that are larger by the last share. That covers
# the vertices next to the one found, which would else turn up one by one.
MOST_RULE_ROUNDS = 100
PLAIN_RULE_ROUNDS = 8
CAUTION = 0.002

# Shares of what the worst scenario pays for a MW of error, below which a price and a slack's own
# cost count as nothing.
WORTHLESS_PRICE = 0.2
FREE_SLACK = 0.01

# So many errors are followed apart where they outweigh the rest, as those of large farms do.
LARGEST_ERRORS = 8
# Beside storage, a rule follows each bus's rises and falls from the start, if those are so few.
FEW_PLACES = 12
EACH_BUS_BATCH = 0.5
# Within this share of a limit on a sum, the rule pays for it as if it made up so much of the cost.
NEAR_A_SUM = 0.2
SUM_PRICE = 1.0

# The share of all half-widths that outweighs the rest. Rules with many basis functions are slow, so
# their batches are this much smaller.
WEIGHTY_SHARE = 0.5
CONGESTED_BATCH = 0.1

# Snapshots this far apart are flipped to an extreme in one go, as no ramp ties them.
FLIP_SPACING = 6

# Each part of the set needs a decision rule of its own.
MOST_PARTITIONS = 8

# Splitting ends after so many splits in a row that each gain less than this share of the tolerance.
PARTITIONS_IN_VAIN = 2
PARTITION_GAIN = 0.01

# The snapshots around a partition that get new rules, and the share of the tolerance that a
# snapshot must be overrated by to get one.
PARTITION_REACH = 4
PARTITION_WORTH = 0.2

# The exact subproblem has a binary for each side of an error, so it is tried up to so many.
EXACT_ERRORS = 64

# It gives up beyond these. Counts, unlike seconds, let a run repeat exactly.
EXACT_ROUNDS = 30
EXACT_NODES = 50_000
EXACT_LIMITS = 4_000

# --- Quadratic costs

# The most segments at first, and in all. There are more while their error takes this share of the
# gap.
COST_SEGMENTS = (16, 4096)
CURVE_SHARE = 0.25

# --- Returning idle moves

# Shares of the run's time so far, each with a least number of seconds. It only breaks ties.
MOVES_SEARCH_TIME = (0.04, 4.0)
MOVES_PROOF_TIME = (0.25, 10.0)
# Of a time limit, up to so many seconds.
MOVES_KEPT_BACK = (0.05, 1.0)

# Tries to prove all returns at once, and the hours around a job in which units may change.
MOVES_ROUNDS = 3
MOVES_NEAR_HOURS = 6

# --- Re-plans and checks

# Of a time limit: for the plan with the fewest moves, and then of the rest for those with more.
FIRST_TRIAL_SHARE = 0.6
LATER_TRIALS_SHARE = 0.9
# After so many seconds, a piece that is solved again makes do with the plan that it has.
REVISION_SECONDS = 6.0

# In one model, the proof of a request gets the first of these seconds that are enough.
CHECK_SECONDS = (18.0, 72.0, 1000.0)
# Other starts are sought so many days to either side, which keeps the time within bounds.
ALTERNATIVE_DAYS = 182
# Up to this size of the model, the starts that are estimated cheapest get a proof each.
SMALL_CHECK = 5_000
ALTERNATIVES_PROVEN = 10

# --- The cost of outages by day

# So many snapshots stand for a day: its peak, and three levels of net load below that.
SNAPSHOTS_PER_DAY = 4

# Buses and assets times the snapshots that share one model, and the calendars that do. Fewer spend
# their time on building it, and more on each solve.
SAMPLE_SIZE = 25_000
CALENDARS_PER_MODEL = 12
# Jobs clash where together they cost this share of a usual snapshot more than was expected. The
# calendar is searched again while clashes make up the second share of its cost, so many times.
CLASH_SHARE = 0.005
CLASHES_IN_ALL = 0.0005
CLASH_ROUNDS = 4
# Of a time limit: the most for pricing the jobs on the grid.
PRICING_TIME_SHARE = 0.3

# --- The coarse program of a horizon

# A run of snapshots has at least so many levels of net load.
LEAST_BLOCKS = 3
# Storage of up to so many hours gets its levels from the days around each boundary instead.
SHORT_STORAGE_HOURS = 24
# Buses and assets times snapshots: for the draft, for the first levels, and at the finest.
COARSE_SIZES = (40_000, 200_000, 400_000)
COARSE_DRAFT_GAP = 0.001

# --- Local search over calendars

# The size of one exchange, at which its integer program is nearly always solved at the root.
JOBS_FREED = 12
STARTS_TRIED = 64
EXCHANGE_GAP = 2e-4

# A count ends the search, so that it repeats exactly where time allows.
EXCHANGES_PER_JOB = 12
MOST_EXCHANGES = 1000

# Costs are blurred by up to this share at first, and less and less, to leave local optima.
COST_NOISE = 0.25

# For each job, in the search for any calendar at all. All starts are tried if that fails.
FIRST_STARTS_TRIED = 100

# --- A long horizon in pieces

# With few starts, calendars can be ruled out one by one. With more than the most, the Benders
# master has only some of each job, and prices the others.
FEW_STARTS = 150
MOST_STARTS = 6000
STARTS_PER_JOB = 100

# For the first calendar, each later one, and each integer master. Pieces need the time more.
DRAFT_SECONDS = 40.0
LOCAL_SEARCH_SECONDS = 5.0
BENDERS_SECONDS = 60.0

# Cuts end after so many rounds, this share of the time left, or once they add less than this share
# of the gap. Then the upper bound gets its turn.
BENDERS_ROUNDS = 10
BENDERS_TIME_SHARE = 0.35
CALM_CUTS = 0.1

# Of the pieces' programs that wait for the next round: about 300 MB. Others are built anew.
ENTRIES_KEPT = 15_000_000
# An iteration that closes less than this share of what is open counts as idle; the second is for
# a run that has a time limit.
LEAST_PROGRESS = (0.1, 0.01)
MOST_IDLE_ITERATIONS = 5

# The first pass only has to give a proven plan. After so many seconds, or whenever its time is up,
# a piece makes do with the roughest gap.
QUICK_PIECE_GAP = 0.05
QUICK_PIECE_SECONDS = 6.0
ROUGHEST_PIECE_GAP = 0.2
# The second pass has to give a good plan, before finer gaps are worth their time.
FIRST_PIECE_GAP = 0.005

# In that pass, a piece may take so many times as long as most first plans did, and at least the
# second figure. Each later pass may take the third times as long.
PIECE_PATIENCE = (5.0, 5.0, 2.5)
# A piece is suspect if it sheds load, or costs this share more than the estimate and its usual
# error. So many are examined at a time, or that share of all pieces, in so many rounds.
FAR_DEARER = 0.15
MOST_SUSPECTS = (6, 0.1)
BLAME_ROUNDS = 2
# The plan around a boundary only suggests its condition, and need not be fine. The second gap
# is for N-1, where that plan is proven.
BOUNDARY_GAP = (0.01, 0.05)
# It covers a daily cycle of snapshots on either side.
BOUNDARY_REACH = 24

# Building a piece takes the rest of its share of the time. One that has a plan gets several shares,
# as finishing a few gains more than breaking off all.
PIECE_SOLVING_SHARE = 0.8
LOOSE_PIECE_SHARES = 5
