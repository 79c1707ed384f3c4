"""The tuning constants of min-cost flow, max flow and shortest path.

A step of work is about one look at a residual arc, and a pass is one look at each of them.
"""

# Time limits.

# Steps between two looks at the monitor: under a tenth of a second even if each misses the cache.
WORK_PER_CALL = 2**21
# Augmentations between two looks, each of which takes some tens of steps.
AUGMENTATIONS_PER_CALL = 2**16
# Steps charged for putting an arc in a new network, which writes to fresh memory in seven places.
PLACE_ARC_WORK = 16
# Arcs between two looks in exact arithmetic, which takes about a microsecond for each.
EXACT_ARCS_PER_CALL = 2**15
# Arcs. With more, a stopped solve gives its flow without a bound, which would overrun the limit.
MAX_ARCS_FOR_LATE_BOUND = 2**20

# Push-relabel. The first two follow Cherkassky and Goldberg's rule for global relabelling.

# Steps charged for a relabel, beside the node's arcs.
RELABEL_WORK = 12
# Steps of relabelling for each node, beside one pass, between two global relabels. Grids gain
# nothing from those, but without them layered networks take up to six times as many steps.
GLOBAL_RELABEL_WORK_PER_NODE = 24
# Steps charged for taking a node from a queue or a bucket.
NODE_WORK = 4
# And for taking one from a heap, which looks at four keys on each of some eight levels.
HEAP_WORK = 32

# Max flow and shortest path.

# Arcs between two looks at the monitor while a network is built, each of which may miss the cache.
ARCS_PER_CALL = 2**18
# Arcs that show whether opposite ones are common, and the share that repays pairing them.
PAIRING_SAMPLE = 2**15
MIN_PAIRED = 1 / 16
# Arcs. Up to here a shortest path takes milliseconds, too few to need limits or signals.
MOST_PATH_ARCS_IN_ONE_CALL = 2**15
# Passes before search trees give way to push-relabel: enough to span the network and augment,
TREE_PASSES = 2
# and more steps for each node at a terminal, which is about what push-relabel takes on an image.
TREE_WORK_PER_ROOT = 256

# High-diameter networks, where excess moves back and forth among small deficits.

# Nodes. With fewer, even a path is solved quickly without special care.
HIGH_DIAMETER_MIN_NODES = 1000
# Nodes. A breadth-first search whose queue never holds more shows a high diameter.
HIGH_DIAMETER_MAX_WIDTH = 64
# Push-relabel that takes more passes than this, and more steps, has met such a part of a network.
PASSES_BEFORE_TREE = 6
MIN_WORK_BEFORE_TREE = 2**23
# Relabels for each node that all phases of cost scaling take on such a network.
HIGH_DIAMETER_RELABELS = 400

# The first method.

# Nodes. Up to here the simplex alone is the quickest, on all but contrived networks.
SIMPLEX_FIRST_MAX_NODES = 2000
# Residual arcs for each node. With more, one phase leaves little for the simplex to do.
SIMPLEX_FIRST_MAX_DEGREE = 64
# Shares of the nodes. With many sources or many sinks, the primal-dual method takes too long.
MANY_TERMINALS = 1 / 4
# If the other side has few, the paths from those are a good basis.
FEW_TERMINALS = 1 / 16
# Square roots of the nodes. A breadth-first search of a planar network queues two to five.
NARROW_WIDTH = 8
# Relabels for each node that all phases take, as a rule.
ALL_PHASES_RELABELS = 60
# The share of pivots that move no flow: a third on grids, and nine tenths on assignments, where
# cost scaling is quicker.
MAX_DEGENERATE = 0.6

# The naive auction.

# Arcs at a node. A search gives up at a hub, whose arcs it would read again and again.
MAX_NAIVE_DEGREE = 64
# Arcs in a path. A longer one is found sooner by Dijkstra's method.
NAIVE_PATH_ARCS = 8
# Paths that show whether it pays to go on.
NAIVE_SAMPLE = 256

# The primal-dual method.

# Passes in which the excess must halve. Cost scaling wins beyond that, but is slow if narrow.
PASSES_PER_HALVING = 2
NARROW_PASSES_PER_HALVING = 12
# Halvings that are credited at the start, which pay for the first round or two.
HALVINGS_IN_ADVANCE = 0.2
# Steps charged for a round's calls from Python.
ROUND_WORK = 4096
# The share of the targets that a round reaches. The farthest would double its work.
SHARE_OF_TARGETS = 0.8
# Nodes by which a search asks for memory ahead of its use: about one wait's worth.
PREFETCH_NODES = 4
# Nodes. With fewer, their distances and potentials stay in the cache.
PREFETCH_MIN_NODES = 2**14

# Cost scaling.

# Bits that epsilon loses from phase to phase; Goldberg found factors of 8 to 16 best.
EPSILON_SHRINK_BITS = 4
# Where paths are long, two phases of half as many bits take fewer relabels than one.
SHRINK_BITS_AFTER_PRICE_WAR = 2
# Arcs in a partial augmentation. Longer paths save few pushes and cost more to find.
MAX_PATH_ARCS = 4
# Extensions and contractions for each arc that a path may have, which bounds its work.
STEPS_PER_PATH_ARC = 16
# Relabels between two global updates, for each node and in addition: about an update's own cost.
UPDATE_RELABELS_PER_NODE = 2
UPDATE_MIN_RELABELS = 256
# Buckets of a global update, for each node and in addition. Farther nodes share the last.
UPDATE_BUCKETS_PER_NODE = 4
UPDATE_MIN_BUCKETS = 64
# Relabels for each node in a usual phase. Building a basis costs a third of that.
USUAL_PHASE_RELABELS = 9
# Relabels, for each node and in addition, after which a phase counts as a price war.
PRICE_WAR_RELABELS_PER_NODE = 24
PRICE_WAR_MIN_RELABELS = 1024
# Bits that the first epsilon gains in each price war, since it was only a guess.
PRICE_WAR_EPSILON_BITS = 3
# Price wars' worth of relabels before cycles are first cancelled, which often fails before that,
PRICE_WARS_BEFORE_CANCELLING = 4
# and the factor between tries, which keeps the failed ones a small share of the phase.
CANCELLING_BACKOFF = 4
# Arcs for each node. The first epsilon is the mean cost over the degree, which is about the step
# between the costs at one node; a sparser network still needs an epsilon this fine.
FIRST_EPSILON_MIN_DEGREE = 8
# Arcs that a typical cost is estimated from: enough for two digits.
COST_SAMPLE = 4096
# The first epsilon of a warm start as a share of the median cost, which suits small edits.
WARM_EPSILON = 2.0**-10
# Bits by which a finer grid starts below the largest violation, as after a phase.
REFINED_EPSILON_BITS = 3

# Network simplex.

# Nodes. With more, a first phase that was quick leaves the flow too far from optimal to pivot.
EARLY_SIMPLEX_MAX_NODES = 5000
# Steps of the simplex that take as long as a relabel spends on each of the node's arcs.
SIMPLEX_WORK_PER_RELABEL = 8
# Steps charged for a step up both sides of a cycle, which are visited again to push and to update.
CYCLE_ARC_WORK = 4
# Candidates to enter, each with its part of a block. With 4 or 8, blocks would share cache sets.
CANDIDATES = 5
# A block has about the square root of all residual arcs, and a part at most so many, a power of
# two: a larger one saves hardly a pivot.
MAX_PART = 64
# Blocks that sample the same nodes, whose potentials then stay in the cache.
WINDOW_BLOCKS = 512
# Fewer serve where the pivots are local; on a grid they would take half as many pivots again.
HUB_WINDOW_BLOCKS = 16
# Fewer still in a narrow network whose flow is already right on the large scale.
LOCAL_WINDOW_BLOCKS = 8
# Pivots that show the pace of the rest, and the steps that they take for each node and in addition.
SAMPLE_PIVOTS = 32
SAMPLE_WORK_PER_NODE = 8
SAMPLE_MIN_WORK = 512
# Pivots that follow, as a rule, from each eligible arc of the first basis, and each terminal.
PIVOTS_PER_ELIGIBLE_ARC = 2
# And the most for each node, however poor that basis is.
PIVOTS_PER_NODE = 4
# Sources for each sink, beyond which the first basis grows from the sinks; that costs two copies.
MAX_SOURCES_PER_SINK = 4
# Budgets that the simplex may use up before it gives up, since giving up loses all its work.
SIMPLEX_OVERRUN = 3
# The tree gets clusters once shifts of potentials take this share of the work, which repays the
# slower pricing, and so many square roots of the nodes for each pivot, which clusters would take.
SHIFT_SHARE_FOR_CLUSTERS = 0.5
MIN_SHIFT_FOR_CLUSTERS = 4
# Square roots of the nodes: the size of a cluster, and the splits before the tree is cut afresh.
# These balance the work on one cluster's nodes, on all clusters, and on cutting.
CLUSTER_NODES = 2
CLUSTER_SPLITS = 1
# Steps charged for each cluster in a shift.
CLUSTER_WORK = 1

# Arcs. With more, exact integer potentials are not lowered to the least, which takes a search.
MAX_ARCS_FOR_LEAST_POTENTIALS = 4096
# The share of nonzero costs taken as ordinary. In a schedule, half may be bounds that mean none.
ORDINARY_COSTS = 1 / 4

# Amounts of flow.

# Decimal places that are counted exactly. With more, few totals would fit the 52 bits of a float.
MAX_DECIMALS = 9
# Units of flow. Integer bounds up to here cost no precision, so they count from the start.
INTEGRAL_BOUND_CUTOFF = 2.0**28
# The ratio of a cut to the max flow. Fractional flows lose this factor of their precision.
MAX_CUT_RATIO = 2**6
# The ratio to the flow's mean cost from which an arc is a big-M that no rounding may cross.
BIG_M_RATIO = 1e3
