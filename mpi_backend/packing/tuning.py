"""The tolerances and tuning constants of set packing.

Work is counted in edges visited, of the order of a nanosecond each, so that a solve without a time
limit repeats exactly. A pass is one visit to every edge.
"""

# Tolerances. The solver and the certificate must use the same.

# Units of a good. A first-order method meets an equality row only in the limit.
FEASIBILITY_TOLERANCE = 1e-6
# Units of a good. `verify` leaves this much to rounding in a sum of shares.
LOAD_TOLERANCE = 1e-9
# A share of a limit: the last bits by which a sum of whole bids' quantities is off.
SUM_OF_BIDS_ROUNDING = 2.0**-48
# A share of a limit or a bound. This near, a first-order point is taken to lie on it.
ACTIVE_DISTANCE = 1e-5
# Fraction of the size of a sum's terms. No gap below float64's rounding is pursued.
ROUNDING = 1e-12
# The same fraction. `verify` adds in another order than the solver, so it allows ten times more.
AGREEMENT = 1e-11
# The same fraction. A bound is raised by it before it is rounded down or prunes anything.
BOUND_MARGIN = 1e-13
# Fraction of the smallest price. At an optimum of zero no relative gap can close.
NEGLIGIBLE_GAP = 1e-9
# Fraction of a ray's size. Far above AGREEMENT, so that `verify` accepts every ray that we do.
FARKAS_MARGIN = 1e-7

# Workers

# Edges a thread. Searches meet once a round, but AD³ exchanges shares in every iteration.
SEARCH_EDGES_PER_THREAD = 5_000
RELAXATION_EDGES_PER_THREAD = 200_000
# Edges. With fewer, a worker's part of an iteration is quicker than the exchange.
EDGES_PER_WORKER = 60_000
# Ratios. By messages, a worker needs so many times more: in the first working set, or else in all,
# for its part of the pricing to repay the 25 or so rounds between two epochs.
MESSAGES_RATIO = 2.5
PRICING_RATIO = 30
# Work of an exchange: for a round, for each neighbour in it, and for each ghost sent and received.
# The last is by whether the workers share memory.
ROUND_OF_MESSAGES_WORK = 40_000
NEIGHBOUR_WORK = 4000
GHOST_WORK = (1.0, 0.5)
# Sweeps that order the goods before they are divided. Each takes two passes, and gains less.
BARYCENTRE_SWEEPS = 2
# Samples a worker, on average, from which all find its part of the best bids.
SELECTION_SAMPLES = 32
# Work. Some tens of milliseconds between two looks at the monitor.
WORK_BETWEEN_STOPS = 10_000_000

# Restarts

# Iterations. Early restarts are frequent, since the penalty and working set are still wrong.
FIRST_EPOCH = 20
# Iterations. With quantities the first epochs are on all bids, so they are shorter.
FIRST_WEIGHTED_EPOCH = 10
# Iterations. Even a slow solve must renew its certificate now and then.
LONGEST_EPOCH = 20_000
# Ratios. An epoch that leaves more than SUFFICIENT_DECAY of the error lengthens the next one.
SUFFICIENT_DECAY = 0.5
EPOCH_GROWTH = 1.3
# Ratio to the least error so far. An epoch that stays above it is a stall.
STALL_DECAY = 0.9
# Stalls in a row before each remedy, the cheapest first.
STALLS_TO_KEEP_BIDS = 3
STALLS_TO_USE_FLOAT64 = 7
STALLS_TO_LEAVE_PDHG = 15
STALLS_TO_GIVE_UP = 60
# Relative error. float32 halves the memory traffic, but its rounding shows below this.
FLOAT32_ERROR = 1e-5

# The penalty

# Ratio an epoch. One epoch in which shares or prices stood still must not wreck the penalty.
LARGEST_PENALTY_CHANGE = 10.0
# Ratio to the penalty that balances the moves. In set packing a lower one saves about an epoch.
PENALTY_BIAS = 0.8
# Ratio to the first penalty. Prices of an infeasible problem diverge, and it would follow them.
PENALTY_RANGE = 1e20
# Ratio to the largest good's penalty. Keeps the sums of penalties within float32's range.
SMALLEST_RELATIVE_PENALTY = 1e-9
# Ratio. A good without a price would only hold its bids back, so its penalty is cut to this.
UNPRICED_PENALTY = 0.4
# Shares. Scaled prices are clipped here, so that float32 can add them up.
LARGEST_SCALED_PRICE = 1e20
# Ratios to a cold start's bound and penalty. A warm start beyond them is of another problem.
WARM_BOUND_RATIO = 2.0
WARM_PENALTY_RATIO = 1e4

# Goods with quantities

# Fractions of a good's largest quantity. float32 cannot hold the reciprocal of a penalty on less
# than the first, and less than the second is lost in every sum, so its edge is left out.
FLOAT32_QUANTITY = 1e-12
SMALLEST_QUANTITY = 1e-100
# Roundings of a load. A projection that misses by no more is exact as far as its sums can tell.
PROJECTION_ROUNDINGS = 16
# Steps of one projection. Two or three are usual; the rest are for doubling and bisection.
PROJECTION_STEPS = 60

# The working set

# Edges a good in the first set: enough competition to give every good a price.
FIRST_EDGES_PER_GOOD = 12
# Bids without a share for each bid with one. They are the likeliest to enter next.
RESERVE = 0.2
# Bids accepted in full that still iterate, for each accepted in part. They leave likeliest.
HELD_RESERVE = 0.2
# Bids in the reserve. Fewer would save less than it costs to build sets more often.
SMALLEST_RESERVE = 200
# Fractions. A new set pays if bids outside cause this part of the gap, or it is this much smaller.
OUTSIDE_GAP = 0.05
SHRINKAGE = 0.85

# The primal-dual hybrid gradient method

# Goods a bid, on average. Above this, AD³'s steps are so short that the deflated method wins.
DENSE_BUNDLE = 40
# Steps of the power method, and a ratio that makes up for its approach from below.
POWER_STEPS = 12
EIGENVALUE_MARGIN = 1.25
# Fraction of the first eigenvalue. Equal bundles have no second one, and steps must stay finite.
SMALLEST_EIGENVALUE = 1e-4

# Polishing the certificate

# Ratio of the error to the allowed gap. Polishing gains little, so it waits until that is enough.
POLISH_WITHIN = 3.0
# Passes of scaling the shares, and of coordinate descent on the prices; each gains less.
POLISH_SCALINGS = 4
POLISH_DESCENTS = 6
# Units of a good. No share is divided by a smaller load, which may be zero.
SMALLEST_LOAD = 1e-9

# The relaxations at the root of the search

# Relative gap. The first relaxation only guides rounding and fixing.
ROOT_GAP = 1e-3
# Relative gap. A merged core's may have to close the default gap, so it aims well below that.
CORE_GAP = 3e-7
# Work, held between two numbers of passes: past it, branching gains more than iterating.
ROOT_WORK = 1e8
ROOT_FEWEST_PASSES = 100
ROOT_MOST_PASSES = 3000
# Fraction of its goods. A core that presolve leaves with fewer is relaxed anew.
MERGED_GOODS = 0.5

# Presolve

# Rounds. Dropping bids exposes new cliques, but each round finds less.
PRESOLVE_ROUNDS = 2
# Work of one reduction, which is quadratic at worst.
PRESOLVE_WORK = 40_000_000
# Further work of merging cliques. A conflict graph has a good for each edge, and gains the most.
CLIQUE_WORK_PER_GOOD = 2000
# Work between two looks at the monitor, and for one clique. Most of it misses the cache.
PRESOLVE_SLICE = 4_000_000
# What all of presolve costs, in passes and at most in work.
PRESOLVE_PASSES = 1500
PRESOLVE_MOST_WORK = 2e8
# Fraction of its bids. A core that HiGHS's incumbent would cut to fewer is made anew.
SHRUNKEN_CORE = 0.25
# Ratio of the edges after merging cliques to those before; every node pays for them.
CLIQUE_GROWTH = 2
# Work of comparing two bids, which misses the cache.
COMPARISON_WORK = 4

# Branch and bound

# Iterations of an epoch at a node, and the most epochs. A node starts near its optimum.
NODE_EPOCH = 15
NODE_MOST_EPOCHS = 8
# Epochs. A node goes on only if this many more, at the last one's pace, would prune it.
NODE_PATIENCE = 2.5
# Work. A node cannot be interrupted, so in a huge component it iterates less.
NODE_MOST_WORK = 30_000_000
# What a node costs beyond its iterations: work, work a bid, and passes an epoch.
NODE_WORK = 3000
NODE_WORK_PER_BID = 4
NODE_PASSES_PER_EPOCH = 12
# Shares. Rounding at a node takes the bids above each in turn, which is cheaper than a sort.
ROUNDING_THRESHOLDS = (0.5, 0.3, 0.1, 0.0, -1.0)
# Fraction of the penalty added to each price in branching, so that bids at zero are ranked too.
BRANCHING_OFFSET = 1e-3
# Bytes and nodes of one tree. Past either it goes depth first, which adds a node a winner at most.
OPEN_BYTES = 2**27
OPEN_NODES = 20_000
# Nodes given to an idle worker: enough for a round, and still a small message.
NODES_HANDED_OVER = 32

# Dividing work among the searches

# Work between two exchanges of the workers, and between two choices of a search.
ROUND_WORK = 30_000_000
TURN_WORK = 3_000_000
# Components a round and worker. Small ones share an exchange.
COMPONENTS_PER_ROUND = 16
# Work. The tree starts alone, which settles most small components.
TREE_HEAD_START = 10_000_000
# Ratios. Work is charged at 1 + this, to a tree that closes no gap and a heuristic that stalls.
TREE_SURCHARGE = 8.0
HEURISTIC_SURCHARGE = 4.0
# A heuristic has stalled once this fraction of its work, and this work more, has found nothing.
STALL_FRACTION = 0.25
STALL_WORK = 30_000_000

# Simulated annealing

# Candidates for each bid with a share, and their least number. Other bids rarely win.
CANDIDATES_PER_SHARE = 4.0
FEWEST_CANDIDATES = 1000
# Entries of the conflict graph, of 4 bytes, and the ratio by which candidates are cut to fit.
MOST_CONFLICTS = 30_000_000
CANDIDATE_CUT = 0.75
# Fractions of its price that an unsold good is worth, in turn; it lowers barriers between optima.
SALVAGE_VALUES = (0.75, 0.0)
# Average winners' prices for each good that must be sold, so that selling it beats a better bid.
MUST_SELL_BONUS = 2.0
# Average winners' weights. The best temperature varies by problem, so each run draws its own.
FIRST_TEMPERATURE = (0.15, 0.35)
# Ratio of a run's last temperature to its first. Colder chains hardly move.
COOLING = 0.4
# Passes over the conflict graph, growth a run, and most work: the right length is unknown.
FIRST_RUN_PASSES = 30
RUN_GROWTH = 1.15
LONGEST_RUN = 4e9
# Work between two returns to Python, about a turn.
ANNEALING_SLICE = 4_000_000
# Work of a move beyond its updates, and bids that a vectorised sweep reads for one unit of work.
MOVE_WORK = 40
BIDS_SWEPT_PER_WORK = 4
# Random numbers a candidate, and some more. Sweeps read them from many places and so differ.
DRAWS_PER_CANDIDATE = 4
SPARE_DRAWS = 4096
# Results kept for crossover. The union of more is too large for a small tree.
ELITES = 4
# Crossover only refines a run, so it gets this fraction of the run's work, up to this work.
CROSSOVER_FRACTION = 0.25
CROSSOVER_WORK = 16_000_000

# Edge weighting

# Ratio of a run's work to that of the annealing run after it, which is the weaker at equal prices.
WEIGHTING_RATIO = 10
# Bids, all of which a step scans, and entries of the conflict graph, which take 30 bytes each.
WEIGHTING_BIDS = 30_000
WEIGHTING_CONFLICTS = 2_000_000

# Large neighbourhood search

# Work for one neighbourhood. Many small ones gain more than a few large.
NEIGHBOURHOOD_WORK = 1_000_000
# Winners released at first, and the ratio by which that adapts so that half are solved.
FIRST_RELEASE = 10.0
RELEASE_CHANGE = 1.1
# Winners. Releasing fewer allows no exchange.
SMALLEST_RELEASE = 2.0
# Bids drawn for each one to release, since many release nobody new.
TRIES_PER_RELEASE = 8
# Bids compared by reduced cost in a draw: a bias to good ones that leaves variety.
TOURNAMENT = 4
# Releases a winner without gain, after which an allocation counts as a local optimum.
RELEASES_TO_MOVE_ON = 3
# What Python spends on setting up a subproblem: work, and passes.
SUBPROBLEM_WORK = 300_000
SUBPROBLEM_PASSES = 2

# The plain tree for goods with quantities

# Passes at a node, which only has to guide a branch, and at a leaf, which has to close its gap.
NODE_PASSES = 200
LEAF_PASSES = 100_000
# Fraction of the work. The tree proves only small problems, and local search serves the rest.
TREE_FRACTION = 0.3
# Nodes, a few seconds' worth, that the tree gets after HiGHS has given up, if no time limit is set.
LAST_RESORT_NODES = 1000
# Work for each step that local search counts, which with its tests takes longer than an edge.
STEP_WORK = 2
# Fraction of the work so far that a round of local search takes, within TURN_WORK and ROUND_WORK.
ROUND_FRACTION = 0.25

# What HiGHS is given, and what is believed

# Size of the largest price, and of a good's largest quantity. Beyond it HiGHS loses accuracy.
HIGHS_LARGEST_ENTRY = 2.0**20
# Ratio of a good's quantities, and units of an integer bid. With more, HiGHS's bounds are ignored.
HIGHS_WIDEST_RANGE = 1e9
# HiGHS's units of money, by which its bounds are raised: a hundred times its own tolerance.
HIGHS_MARGIN = 1e-4
# Fraction of the winners' absolute prices that may stay open for that margin.
HIGHS_GAP = 1e-9
# Seconds between two looks at the monitor while HiGHS runs.
SECONDS_BETWEEN_STOPS = 0.03
# For comparing HiGHS's time with our work.
WORK_PER_SECOND = 7e8
# Bids. HiGHS is done with so few before kernels are loaded, however many edges they have.
FEW_BIDS = 500
# HiGHS's seconds on such problems after which loading cached kernels costs less than as much again.
BRIEF_SECONDS = 1.0

# The simplex method. Of a pair, the second is for equalities, on which AD³ is at its worst.

# Work that Python adds to an epoch.
EPOCH_WORK = 300_000
# Work of AD³ alone, for each squared good and each good of a mean bundle, and at least.
SIMPLEX_WORK = (100, 8)
LEAST_WORK_ALONE = (2e7, 3e6)
# Passes of AD³ alone at most. Here the second is for a graph.
MOST_PASSES_ALONE = (5000, 400)
# Stalls in a row that call for the simplex method sooner.
STALLS_TO_FINISH = 16
# Its time as a ratio to AD³'s from then on, and work beyond that, which settles small problems.
SIMPLEX_SHARE = (2.0, 8.0)
SIMPLEX_FIRST_TURN = 1e8
# Bids that enter the working set at a time, for each good and at least, and batches at first.
BATCH_PER_GOOD = 1.0
SMALLEST_BATCH = 200
FIRST_BATCHES = 3

# A dense basis

# Relative gap at which most of the basis is known, and its ratio after each wrong guess.
CONDENSING_GAP = 1e-3
CONDENSING_DECAY = 0.3
# Fraction of the basis, and a number beyond it, that is left to the simplex method.
DOUBTFUL_FRACTION = 0.04
FEWEST_DOUBTFUL = 20
# Ratio of the basis's size cubed to the work so far. Factoring does some tens of steps for an edge.
FACTORING_RATIO = 5
# Units of a good. A smaller pivot shows that the guessed basis is singular.
SMALLEST_PIVOT = 1e-9

# Branch and cut

# Our head start is about the least that HiGHS needs: work, passes, and passes a good up to so many.
# The second amount of work is for set packing, where our tree may well finish within it.
HEAD_WORK = (5e6, 2e7)
HEAD_PASSES = 1500
HEAD_PASSES_PER_GOOD = 3
HEAD_GOODS = 1000
# We are gaining until our work is this ratio to that at the last gain, which is a better incumbent
# or a gap cut to this fraction. Meanwhile the head start is this ratio longer.
GAIN_PATIENCE = 2.5
GAIN_IN_GAP = 0.8
GAIN_FACTOR = 4
# Relative gap, and steps of whole revenue. Beyond both no proof is near, so we have more patience.
FAR_GAP = 0.05
FAR_STEPS = 2
FAR_PATIENCE = 20
# Ratio by which the head start is then longer, for each unit of relative gap.
FAR_FACTOR = 100
# Our work as a ratio to HiGHS's: without gains, with better winners, and with a better bound.
OWN_SHARE = (0.1, 0.2, 3.0)
# The same once the solve may end without a proof. Better winners can be long in coming.
LATE_SHARE = (0.6, 3.0, 3.0)
# The same for set packing, without gains and with them.
SET_PACKING_SHARE = (0.35, 3.0)
# Fraction of the time limit. Until it has passed we expect a proof, for which winners matter less.
PROOF_FRACTION = 0.05
# Fraction of the time limit. If the least that HiGHS needs is more, it would not get past its root.
HOPELESS_FRACTION = 0.25
# Work of a turn, at least.
HIGHS_TURN = 3e7
# Work and passes that count for each of HiGHS's callbacks where no clock may decide. They err low.
# Its first nodes, with their cuts and strong branching, take the first number of passes.
CALLBACK_WORK = 100_000
CALLBACK_PASSES = (3000, 300)
FIRST_NODES = 10
# Bids in the first trial core, for each good and at least; ratio to the next; nodes for each.
TRIAL_BIDS_PER_GOOD = 2
SMALLEST_TRIAL = 300
TRIAL_GROWTH = 4
TRIAL_NODES = 100
# Fractions of the average price. A bid that loses less than the first is tied, as far as the root's
# prices tell; the others find the nested groups that near ties make.
TIED_LOSSES = (1e-3, 0.02, 0.06, 0.12, 0.25)

# The second proof in `verify`

# Ratio to the solve's work, and work beyond that. It has no heuristics, and may branch otherwise.
PROOF_WORK_RATIO = 20
PROOF_WORK = 2e9
# Fraction of the size of its terms to which it confirms a bound where some bids are continuous.
MIXED_AGREEMENT = 1e-8
# Fraction of the claimed gap that it prunes with, so that rounding cannot carry it past the claim.
PROOF_GAP_FRACTION = 0.999

# Local search with quantities

# Fraction of a stock or need. Half of what the check of a result allows, for the drift of sums.
SEARCH_TOLERANCE = ROUNDING / 2
# Bids in a core for each priced good and for some spare ones. Other bids rarely change.
CORE_BIDS_PER_GOOD = 3.0
CORE_SPARE_GOODS = 10
# Shape of the Pareto distribution by which a core is enlarged, so that every bid gets its chance.
CORE_TAIL = 2.5
# Ratio. Reduced costs are multiplied by up to this, so that cores differ.
LOSS_NOISE = 1.5
# Ratio by which a core may grow to hold the bids that lose less than the gap for each priced good.
CORE_WIDENING = 2.5
# Shares. A bid is in the core if it differs from its share by more than a draw from this range.
# A degenerate relaxation spreads small shares over more bids than a search can use.
SHARE_DIFFERENCE = (0.01, 0.5)
# Passes over the core in the first run, and their growth a run: the right length is unknown.
FIRST_CORE_PASSES = 1000
CORE_RUN_GROWTH = 1.25
# Fraction of the runs that start from the incumbent. The rest go on from the last run's end.
RUNS_FROM_BEST = 0.5
# Turns a run. The temperature falls between them.
FEWEST_TURNS = 20
# Work that Python spends on a turn.
TURN_OVERHEAD = 10_000

# Ejection chains

# Ratios of a run's first temperature to the gap for each priced good; each run draws its own.
CHAIN_TEMPERATURE = (0.3, 1.2)
# Ratio of a run's last temperature to its first.
CHAIN_COOLING = 0.3
# Fraction of the average price. The gap counts as at least this, since a temperature is positive.
LEAST_LOSS = 1e-6
# Steps of a chain times the square of the bundle's size. Large bundles harm too many goods to mend.
CHAIN_LENGTH = 64
# Least and most work from one first step. More finds longer chains, but a run must have room for
# CHAINS_PER_GOOD searches, or the weights cannot settle.
CHAIN_WORK = (2000, 60_000)
CHAINS_PER_GOOD = 150
# First steps between two changes of a good's weight.
CHAINS_PER_VISIT = 4
# Gaps for each priced good: the first weight of a violation by a good's largest quantity.
FIRST_WEIGHT = 20.0
# Ratios of the least weight to the first, and of the greatest to the least, which keeps it finite.
LEAST_WEIGHT = 1e-2
WEIGHT_RANGE = 1e9
# Largest prices. Violating a choice must cost more than any other good, so that it is mended first.
HARD_WEIGHT = 100.0
# Fraction by which a violated good's weight rises at a visit.
WEIGHT_RATE = 0.2
# Goods that are violated at the end of a run, on average; the odds start at their square root.
# Violations bridge feasible points, but with more of them few points would be feasible.
VIOLATED_GOODS = 1.0
# Fraction of WEIGHT_RATE by which all weights at least fall while no good is violated.
FEASIBLE_FALL = 0.4

# Row weighting

# Steps' worth of weight that a good of average price starts with.
PRICED_WEIGHT = 40.0
# Most steps for which a dropped bid stays out. The number is drawn, which breaks cycles.
TABU_STEPS = 3
# Winners compared for one to drop, so that a step's work does not grow with the problem.
DROP_SAMPLE = 200
