"""The tuning constants of transport; pairs/tuning.py has those shared with assignment.

A step is the usual difference between a row's best columns. The nodes are the rows and the columns.
"""

# Sinks for each source, beyond which the sinks bid. Columns of a stored matrix are slower to scan.
TRANSPOSE_RATIO = 2

# Pairs. A smaller problem that the simplex leaves is often infeasible, and runs in plain Python.
# There the bids that end in giving up take twenty to a hundred times as long as the master.
MIN_PAIRS_FOR_AUCTION = 2000
# Steps. The first epsilon is a few, so that the first phase seldom becomes a price war.
FIRST_EPSILON = 8.0
# Steps. By then the best few pairs of each row hold nearly all of an optimal plan.
LAST_EPSILON = 0.25
# Nodes. More outgrow the cache, and the master's pivots take time in proportion to them. So its
# nodes are then put in order, and one more phase of bids spares it two thirds of its pivots.
# The bids then prefetch further ahead, too.
MANY_NODES = 2**15
# Bids between the stages of prefetching, about one wait for memory. It is a power of two.
STAGE_BIDS = 2
# The mean square of a plan's degrees, up to which finding that order takes less than a phase.
MAX_SQUARED_DEGREE = 256
# Among ties the step shrinks with epsilon, so it counts as at least this share of the first step.
MIN_STEP = 2.0**-6
# The factor on epsilon between phases: a larger one makes phases long, and a smaller one many.
SHRINK = 4.0
# Epsilons by which prices fall between phases where columns may stay part empty, to undo the rise.
DISCOUNT = 2.0
# The last of a phase's mass moves slowly and says little about prices, so this share is left.
UNPLACED_SHARE = 2.0**-10
# Raises of epsilon, and bids for each node and in all. A longer phase suggests infeasibility.
MAX_RAISES, MAX_BIDS_PER_NODE, EXTRA_BIDS = 8, 256, 4096
# Shipments stored for each node, and in all. A basic plan has under one a node.
SHIPMENTS_PER_NODE, EXTRA_SHIPMENTS = 4, 16

# Ranks divide the passes over all rows, and repeat the bids and pivots. That pays if a pass has
# this many entries for each doubling of the ranks.
MIN_ENTRIES_FOR_RANKS = 80_000_000
# Entries. A row must take this long to repay sending its list in every round of bids.
SLOW_SCAN = 2**16

# Pairs that a row brings into the restricted master at a time; more would slow each solve of it.
PAIRS_PER_ROW = 6
# Rounds of adding cheap pairs to an infeasible master before a pass over all pairs pays.
ROUNDS_BEFORE_COUNTING = 4
# Times the largest dual. An unused pair that costs more only coarsens the master's grid of costs.
# With such pairs left in, costs that are graded over forty digits need exact arithmetic.
EXPENSIVE = 256.0

# Fractional masses are resolved to this share of the total, far below the total's own rounding.
MASS_RESOLUTION = 2.0**-56

# Pairs. Up to here the simplex method on the full tableau beats the auction.
MOST_SIMPLEX_ENTRIES = 2**18
# Nodes on one side. Its time grows with their square, however few the other side has, and no limit
# can stop it. Up to here that is about a tenth of a second.
MOST_SIMPLEX_SIDE = 3000
# Rows priced for each pivot. A vectorised row costs a fraction of a pivot.
SIMPLEX_BLOCK_ROWS = 2
# Pivots for each node, ten times the usual number, after which the auction takes over.
SIMPLEX_PIVOTS_PER_NODE = 100

# The multiscale method. Rows in the sample that tells the dimension, and landmarks that place them.
SAMPLED_ROWS, SAMPLED_COLUMNS = 128, 16
# Rows whose farthest and nearest columns are landmarks for clustering, beside as many random ones.
PROBES = 4
# Nodes. Fewer on one side have so few prices to settle that bidding takes less than clustering.
MIN_SIDE = 64
# The sample's neighbour ratio is about 0.09 in a plane and 0.2 in space, where bids are quicker.
PLANAR_RATIO = 0.15
# Of the nodes. If so many together hold less than a phase leaves unplaced, bids overlook them.
LIGHT_SHARE = 0.25
# Of the mass. A warm start that misplaces less is about as quick, and one that misplaces most of it
# takes over ten times as long.
MAX_MISPLACED_SHARE = 2.0**-6
# The share by which a cost's square breaks ties: far above rounding, and too small to do more.
CONVEXITY = 1e-4
# Depths of the trees. Levels with fewer clusters, and those in between, are split but not solved.
FIRST_DEPTH, DEPTH_STEP = 6, 2
# Pairs that a row brings to a round. Half as many take half as many rounds again, each with a scan.
ROW_PAIRS = 32
# Basic pairs from which a row is heavy, and the heavy rows that each column then brings.
HEAVY_ROW, COLUMN_PAIRS = 12, 8
# A coarse level ends with a round of so few pivots, since the next changes far more.
COARSE_PIVOTS_PER_ROW = 0.25
# Rounds on a level, ten times the usual number, after which the next level or the master goes on.
MAX_ROUNDS = 64
# Arcs priced for each pivot, in square roots of their number.
BLOCK_FACTOR = 0.25
# A reduced cost within this share of the largest potential may be rounding: 2^10 last places.
PRICE_NOISE = 2.0**-42
# Arcs priced between two looks at the monitor, and how many of them a node of a cycle counts as.
WORK_PER_CALL, CYCLE_NODE_WORK = 2**23, 8
