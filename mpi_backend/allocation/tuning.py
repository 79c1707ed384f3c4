"""The tuning constants of allocation, each with its unit and its reason.

Epsilons, temperatures and tolerances on prices are differences of log prices, and so relative.
"""

# ---- Sizes

# Arcs. Below this many, a second thread costs more than it gains.
ARCS_PER_THREAD = 250_000
# Nodes. With no more than this, all the pivots take less time than a second phase or the estimate.
TINY_MARKET = 32
# Arcs. With no more than this, the pivots take less time than a third phase and those after it.
FEW_ARCS = 1000
# Nodes. A smaller market fits the cache, and workers who bid in it at once would keep colliding.
LARGE_MARKET = 4000
# Between machines an auction shares only scans. At 50 arcs a source they gain less than they cost.
ARCS_PER_SOURCE_FOR_MESSAGES = 200
# Listed arcs. A source with more cannot afford to scan them all for every bid.
HIGH_DEGREE = 16
# Listed arcs per node. A denser market is too far from a forest to gain from tree order.
NEARLY_A_FOREST = 1.75

# Seconds per node, and per arc of a worker, that it takes to end the step under way and to certify
# an answer. A solve stops so much before its time limit, which matters only on millions of them.
CLOSING_SECONDS_PER_NODE, CLOSING_SECONDS_PER_ARC = 3e-7, 2e-8
# Such closings that the shortest solve takes: the set-up, the first shortlist and the certificate.
LEAST_CLOSINGS = 3
# Seconds. A solve that would overrun its time limit by more than this is not begun.
MOST_OVERRUN_SECONDS = 0.3

# ---- The estimate of prices

# Log price. Even prices that start out equal need a few scans to move apart.
LEAST_FIRST_TEMPERATURE = 0.5
# Log price. A third of the first epsilon: the auction could not use a finer estimate.
FINAL_TEMPERATURE = 0.1
# Ratio of successive temperatures. One step at each keeps up with this much cooling.
COOLING = 0.6
# Scans. Prices that start very far apart cool faster, so that the estimate stays cheap.
MOST_SCANS = 40
# Temperatures. An arc this far below its source's best gets no share; also the power of a share.
SHARE_CUTOFF = 8
# Temperatures. A longer step would change the shares too much for the secant to hold.
LONGEST_STEP = 2
# Log price. Where a tiny market's prices are closer than this, bids beat further scans.
SMALL_SPREAD = 8.0

# ---- The shortlist

# Epsilons. Prices move about this far in a phase, so arcs so near the best may come into use.
LISTING_MARGIN = 2.0
# Margins. The prices that a shortlist starts from are rough, so spare arcs may be this far off.
SPARE_MARGIN = 4
# Arcs per source, beside those that can carry its supply. Fewer mean more bids and more rounds.
SPARE_ARCS = 3
# Arcs per source and round of the finish. The second often saves a round.
ENTERING_ARCS = 2
# Arcs per source. Each pick is a scan, so a source that needs more lists all of its arcs.
MOST_PICKS = 32
# Margins. Enough to break ties between equal gains, and too little to hide a better arc.
TIE_BREAK = 0.125

# ---- The auction

# Log price. About the error of the estimate.
FIRST_EPSILON = 0.3
# Ratio of successive epsilons. Larger ratios save phases but start price wars.
EPSILON_SCALING = 4
# Log price. A finer epsilon is lost in rounding.
FINEST_EPSILON = 1e-13
# Epsilons. Bids only lower prices, so a phase first raises them by the last phase's error.
PRICE_RAISE = 3.0
# Bids per node and phase. A phase that needs more is in a price war, which pivots end sooner.
BIDS_PER_NODE = 100
# Bids per node. Most phases end sooner, and a search for prices of zero costs a few.
BIDS_PER_NODE_BETWEEN_SEARCHES = 10
# Log price. A sink that draws flow of no value goes this far below its curve, so that it does not
# take flow from sinks that value it. Much further would be a long climb if flow turns out scarce.
FREE_FLOW_DISCOUNT = 6.0
# Log price. Most such prices return to zero, so finer steps in the phase that lifts them
# would be wasted.
FREE_FLOW_EPSILON = 0.3
# Arcs. A reverse bid scans this many in the time of one forward bid.
ARCS_PER_BID = 4
# Bids between two looks at the monitor: some tens of milliseconds.
BIDS_PER_CALL = 100_000
# Bids between two looks at whether another worker has run out: under a millisecond of its waiting.
BIDS_PER_LOOK = 2000
# Places in the queue. A bidder's own data are fetched so far ahead that they can lead, a bid or
# two later, to those of its neighbours.
PREFETCH_BIDDER, PREFETCH_SINKS, PREFETCH_SOURCES = 4, 2, 1
# Ratio. Shared memory is mapped with this much to spare, as later phases may list more arcs.
SHARED_MEMORY_SLACK = 1.5
# Arcs. Each choice of a best arc is a scan, so any further surplus fills arcs in their own order.
GREEDY_FILLS = 8

# ---- The gradient method

# Nodes. Its thousands of rounds take longer than the auction of a smaller market.
GRADIENT_MARKET = 16_000
# Relative gap. Each further digit takes three times the iterations, and pivots give all at once.
FINEST_GRADIENT_GAP = 1e-7
# Log price that a sink's whole demand takes off, on average. Beyond it one rank's bids are quicker.
STEEPEST = 60
# Iterations, and their ratio from epoch to epoch. A scan between epochs costs about fifty.
FIRST_EPOCH, EPOCH_GROWTH = 30, 1.35
# Epochs in a row that leave this share of the gap, and iterations in all, before bids take over.
STALLED_EPOCHS, STALL_DECAY, MOST_ITERATIONS = 4, 0.7, 15_000
# Share of the inverse curvature. With full momentum, 4 / 3 is the limit of stability.
STEP = 1.25
# Supplies per unit of log price. A longer step would lose a source's flows in rounding.
LONGEST_MOVE = 1e6
# Iterations. Nesterov's rule has 3; a little more damps the oscillation of prices sooner.
MOMENTUM_DAMPING = 4
# Last epsilons. Once an epoch moves prices less, one phase of bids is quicker than more epochs.
SETTLED_CHANGE = 16
# Ratio an epoch. The demand at which a sink's curve is linearised falls no faster.
ANCHOR_DECAY = 0.25
# Log price. Short enough to give the tangent, and long enough to keep ten digits of it.
SECANT = 1e-4
# Arcs and sinks that iterations visit between two looks at the monitor: tens of milliseconds.
ARCS_PER_CALL = 10_000_000

# ---- The exact finish

# Node visits per node. A round ends by then even on a small market, whose pivots may be cycling.
MOST_VISITS_PER_NODE = 1000
# Node visits, in all and per node. A round is long enough to repay the scan of all arcs after it.
LEAST_VISITS_PER_ROUND, LEAST_VISITS_PER_NODE = 1_000_000, 10
# Node visits and priced arcs between two looks at the monitor: some tens of milliseconds.
VISITS_PER_CALL = 200_000
# Rounds. Once the gap has closed, so many more may go to making the prices exact.
POLISHING_ROUNDS = 1
# Rounds. Linear costs that need more have one huge tree, on which the simplex pivots faster.
LINEAR_ROUNDS = 2
# Rounds without a better objective or bound, after which the pivots count as stalled.
STALLED_ROUNDS = 8
# Bids per node. Pivots have failed by then, so a phase gets time to see a price war through.
BIDS_PER_NODE_AFTER_STALL = 1000
# Ratio of expenditures. Rounding errors end up at a tree's root, so it must not be a tiny sink.
LEAST_ROOT_SHARE = 1e-3

# ---- Warm starts

# Nodes, and log price. The first stage removes gross errors, in trees where a pivot is cheap.
FIRST_TREE_SIZE, FIRST_TOLERANCE = 32, 0.05
# Ratio by which a stage enlarges the trees and tightens the tolerance. A few stages then suffice.
STAGE_GROWTH = 8
# Log price. Edits that leave the old flows nearly optimal move prices by less than this.
WARM_MARGIN = 0.005
# Node visits per node. A stage that needs more costs as much as the auction would.
VISITS_PER_STAGE = 80

# ---- One budget

# Sinks. A sample of one in so many has nearly the same price, at a small part of the work.
SAMPLE_STRIDE = 37
# Share of the budget that summing millions of flows can lose.
BUDGET_ROUNDING = 1e-13

# ---- Whole units. Work is counted in steps, each about one evaluation of a cost.

# Steps between two looks at the monitor: some tens of milliseconds.
STEPS_PER_CALL = 400_000
# Steps that Python takes between two calls of a kernel, and to set up a node of the tree.
STEPS_BETWEEN_CALLS, STEPS_PER_NODE = 2000, 10_000
# Steps, in all and per arc, after which a solve without limits gives up: 10 to 30 seconds.
MOST_STEPS, MOST_STEPS_PER_ARC = 150_000_000, 2000
# Ratio to the steps of a solve that `verify` may take to reach the same bound another way.
CHECKING_STEPS = 20
# Steps to rank an arc; also how many arcs one step passes over.
STEPS_PER_RANKED_ARC = 4
# Steps, for a sink and for each ranked arc. A harder knapsack has so many ways to be filled that
# its continuous bound is nearly exact.
KNAPSACK_STEPS, KNAPSACK_STEPS_PER_ARC = 2000, 10
# Sources and steps. A search for an exchange that has gone so far seldom finds one.
CHAIN_SOURCES, CHAIN_STEPS = 24, 20_000
# Steps per arc after which one descent by exchanges is cut short.
EXCHANGE_STEPS_PER_ARC = 2000
# Share of all steps that exchanges may take; the rest raises the bound.
EXCHANGE_SHARE = 0.3
# Cost. Above any real one, and far enough from overflow to be summed.
SHORTFALL_PENALTY = 1e150
# Units. The offset of a sampling stays so far from 0 and 1 that no rounding error gains a unit.
ROUNDING_OFFSETS = (0.01, 0.99)
# Units from a sink's last demand. Most move by one or two, and any distance takes a few rounds.
CHORD_ENDS = (1, 2, 4, 16, 256, 65536, float("inf"))
# Subgradient steps in a round, after which a node branches, or the root shrinks its core.
ASCENT_STEPS = 40
# Shares of Polyak's step: the first, and one at which the root's bound has stopped rising.
FIRST_STEP_SHARE, LAST_STEP_SHARE = 1.5, 0.002
# Subgradient steps without a gain that halve the share. Fewer than a round has.
ROOT_PATIENCE, NODE_PATIENCE = 25, 10
# Share of the gap below which a rise of the bound is no gain.
LEAST_GAIN = 1e-3
# Share of the last direction kept in the next, which damps the zigzag of subgradients.
DEFLECTION = 0.95
# Weight of the newest purchases in their average, which so recalls about the last ten.
AVERAGING = 0.1
# Share of the allowed gap that is kept back, so that rounding cannot reopen it.
CUTOFF_MARGIN = 1e-3

# ---- Rounding

# Share of the capacity from which an arc counts as saturated: sums of flows round by less.
SATURATED = 1 - 1e-12
# Share of a supply or a demand that a few dozen additions can lose.
FLOW_ROUNDING = 1e-14
# Ratio. An arc with this many times its source's overspending can give that up unharmed.
AMPLE_FLOW = 1000
# Share of a log price's size that is lost along the paths of a tree. Closer ones count as equal.
LOG_PRICE_TOLERANCE = 1e-13
# Share of a supply, a capacity or a bound by which `verify` lets a solution miss it.
FEASIBILITY = 1e-9
# Log price. It stands for an infinite price.
GREATEST_LOG_PRICE = 1e300
