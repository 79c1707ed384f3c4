"""The constants of generalised networks. Work is counted in arcs scanned."""

# ---- The certificate

# Share of what passes a node by which it may fail to balance.
FEASIBILITY = 1e-9
# The share that a solve accepts, since an allocation counts only a supply: half of what passes.
BALANCE_SOUGHT = 4e-10
# Share of the largest flow that rounding may leave at a node through which nothing passes.
FLOW_ROUNDING = 1e-14
# Share of its terms that a reduced cost may lose along the paths that set its prices.
PRICE_ROUNDING = 1e-10
# Share of the mean cost of a unit of flow that rounding may leave in a price of 0.
MEAN_COST_ROUNDING = 1e-14
# Units of cost. Prices along a long lossy chain underflow, and leave gaps below this.
UNDERFLOW = 1e-200
# Units of flow. A curve's slopes at these show its asymptote; an expression ends at the second.
FAR, FARTHEST = 1e25, 1e30
# Share of a slope by which it may differ between those two points and yet count as settled.
SLOPE_DRIFT = 1e-9

# ---- The barrier

# Values. So many give a median that is good enough for a scale.
SAMPLE = 1000
# Ratio of a curve's slope at the first point to its slope halfway there; x**6 stays below it.
STEEP = 50.0
# Share of the way to the nearest bound that a step may go.
TO_BOUNDARY = 0.995
# Share of the gap that a step aims to leave, at least and at most.
FASTEST_FALL, SLOWEST_FALL = 1e-4, 0.5
# Length of the predictor below which its second-order term is scaled down, as it then misleads.
TRUSTED_PREDICTION = 0.1
# Share of the barrier's curvature at a typical distance that every arc has at least.
PROXIMAL = 1e-4
# Ratio to the typical flow beyond which the barrier's push away from a bound is cancelled.
FAR_FLOW = 10.0
# An arc is active if the predictor takes this share of its distance to a bound, which is below
# the second share of the typical flow.
VANISHING, NEAR_BOUND = 0.7, 0.01
# Ratio of the surprise in a curve's slope to the slopes and prices on its arc, at most.
OVERSHOOT = 1.0
# Share of a step that is left after each surprise, and the length at which shortening ends.
DAMPING, SHORTEST_STEP = 0.6, 1e-12
# Share of the least error so far that a step must reach to count as progress.
PROGRESS = 0.9
# Steps without progress after which steps are cautious, and after which they end, as they do on
# infeasible and unbounded problems.
BOLD_STEPS, STALLED_STEPS = 2, 15
# Shares of the gap that a cautious step aims to leave, and of the way to a bound that it goes.
CAUTIOUS_FALL, CAUTIOUS_REACH = 0.3, 0.9
# Share of the error of the curves' quadratic model below which the gap is not aimed.
LAG = 0.3
# Relative error below which a point is a better start for the other methods than none.
GOOD_GUESS = 1e-3
# Relative error at which the active set is first tried, and the share of it for each next try.
FIRST_FINISH, NEXT_FINISH = 1e-6, 1e-2
# Relative error below which further steps would not make the active set any clearer.
LAST_FINISH = 1e-11

# ---- The active set

# Ratios of an arc's proximal curvature to its prices over its flows. Each step cuts the error by
# about these; more extreme ones would drown in the rounding of the Laplacian.
FREE_PROXIMAL, HELD_PROXIMAL = 1e-6, 1e6
# Share of the first that is kept after a step that leaves the active set alone, and the least.
SOFTENING, LEAST_PROXIMAL = 0.1, 1e-10
# Ratio of the flows round an arc to the longest step that its own reduced cost may drive.
LEVENBERG = 0.1
# Share of the median that is added to the scale of each arc's prices and flows, which may be 0.
LEAST_SCALE = 1e-3
# Share of its prices by which a held arc's reduced cost must be wrong: less than is certified.
RELEASE = 1e-11
# Share of Newton's step that a curve itself must want to go for the step to stand.
TRUSTED_SHARE = 0.9
# Share of the least sum of reduced costs so far that a step must reach to count as progress.
SETTLING_PROGRESS = 0.5
# Steps without progress, and a ratio to the fewest changes of the active set; either ends it.
SETTLING_STEPS, DIVERGENCE = 5, 10
# Steps from a warm start; the barrier would need few more, and gains nothing by starting near it.
WARM_STEPS = 10
# Share of `rel_gap` that is sought while steps are cheap, since flows err by the gap's square root.
EXACT = 1e-5
# Share of `rel_gap` that the reduced costs within `PRICE_ROUNDING` may then be worth.
EXACT_PRICES = 1e-3
# Ratio to the largest flow beyond which a bound stands for none, and is not counted in that worth.
FAR_BOUND = 1e6

# ---- Secants

# Rounds. Each halves the spacing of the points, or moves them four times as far.
MOST_ROUNDS = 200
# Rounds after the gap has closed. Each quarters it, so these reach `EXACT` if Newton's steps fail.
EXTRA_ROUNDS = 10
# Share of the largest cost by which an asymptote is tilted: well above the simplex's tolerance.
TILT = 1e-7
# Share of an arc's radius within which points are merged, as the simplex cannot tell them apart.
RESOLUTION = 2.0**-20
# Share of the typical flow by which the first flow keeps off a pole; above the simplex's tolerance.
POLE_MARGIN = 1e-7
# Share of the flows over which the first points spread if Newton's method came near.
GUESSED_RADIUS = 0.01
# Ratio to the steepest finite secant that stands for an infinite one.
STEEPEST = 1e3

# ---- The Laplacian

# Share of the diagonal that is added to it, since cycles of gain 1 make the matrix singular.
REGULARISATION = 1e-14
# Weight. Ratios to a smaller one could overflow.
LEAST_WEIGHT = 1e-200
# Nodes and arcs. Up to these, even a factor that fills in takes about a millisecond.
SMALL_NODES, SMALL_ARCS = 300, 3000
# Edges per node. Up to this, as on chains and maps, elimination is cheap and the diagonal is weak.
SPARSE_DEGREE = 2
# Steps with the diagonal alone that cost about as much as elimination and the steps after it.
MOST_DIAGONAL_STEPS = 150
# Steps. Beyond these, rounding is what keeps conjugate gradients from their goal.
MOST_CG_STEPS = 200
# Shares of the right-hand side that are left: by a predictor, a corrector, and on the active set.
LOOSEST_SOLVE, BARRIER_SOLVE, SETTLING_SOLVE = 1e-2, 1e-3, 1e-6
# Share of the right-hand side that is left where one solve is all: below `EXACT` times `rel_gap`.
ONLY_SOLVE = 1e-12

# ---- Returning to Python

# Entries of a matrix that take a few tens of milliseconds.
ENTRIES_PER_CALL = 4_000_000

# ---- Rescaling

# Distance from 1 within which a cycle's gain is 1 but for rounding.
UNIT_GAIN = 1e-13
# Ratio of the units of two nodes. The exact solver counts all flows in one unit, in 64 bits.
WIDEST_UNITS = 1e6

# ---- Rounding with linear costs

# The share of its terms below which a short sum is 0.
SUM_ROUNDING = 1e-15
# The share of a node's throughput that is not worth passing on: the rounding of a long row.
BALANCE_ROUNDING = 1e-14
# The share of a node's throughput by which it may be out of balance.
FLOW_TOLERANCE = 3e-11
# The share of a node's throughput that may be given up to make a problem feasible.
SUPPLY_ROUNDING = 1e-11
# Two paths whose gains differ by this share of their sum form a cycle of gain 1.
GAIN_ROUNDING = 5e-13
# The share of its terms by which a reduced cost must be negative. It exceeds `GAIN_ROUNDING`, so
# that a cycle taken for one of gain 1 never enters on the strength of its gain.
ENTERING_MARGIN = 1e-12
# The further share of the terms along the tree's paths, which may have cancelled in the potentials.
PATH_ROUNDING = 1e-14
# Units of flow: the residual capacity that keeps a basis strongly feasible, far below any datum.
VANISHING_FLOW = 1e-100
# Units of flow. Less than this comes from `VANISHING_FLOW`, and is cleared.
NEGLIGIBLE_FLOW = 1e-70
# Units of cost. Smaller potentials come of underflow along a path, and have lost their digits.
LEAST_POTENTIAL = 1e-250
# A column ends where its path's gain passes this or its inverse, so that every step is a float.
MAX_PATH_GAIN = 1e200
# The ratio of the dual objective's terms to the primal's above which smaller potentials are sought.
MAX_CONDITION = 1e6

# ---- The choice of a linear method

# Steps that equilibrate the gains, and the share of each that is taken, lest two sides oscillate.
JACOBI_STEPS, JACOBI_DAMPING = 10, 0.7
# Arcs. The simplex alone is quicker on fewer.
MIN_ARCS_TO_RELAX = 2000
# Work for each residual arc that the simplex gets from a warm start: about that of a cold solve.
WARM_WORK = 200
# The work that the simplex gets after a phase, in multiples of the phase's, whose scans are slower.
SIMPLEX_TURN = 6
# The share of that for the arcs between their bounds. Where they need more, so will the others.
INTERIOR_SHARE = 0.25

# ---- Epsilon-relaxation

# The quantile of the marginal costs that counts as typical.
TYPICAL_QUANTILE = 0.9
# The first epsilon, and the least, as shares of the typical marginal cost.
FIRST_EPSILON = 1 / 64
LAST_EPSILON = 1e-10
# Epsilon shrinks by this factor from phase to phase.
EPSILON_FACTOR = 4
# Work for each residual arc and node, after which a phase is a price war and is given up.
PHASE_WORK = 600
# The first phase is not given up, but goes on with an epsilon so many times as large.
EPSILON_GROWTH = 64
# The work of a push, which waits for memory.
PUSH_WORK = 10
# Multiples of epsilon. A phase's secants end where a curve's slope is so far from its arc's prices.
SECANT_SLOPES = (0, 1, -1, 3, -3, 9, -9, 27, -27, 81, -81, 243, -243)
# Pushes without a price rise before the first search for a cycle; a power of two.
MIN_CYCLE_SEARCH = 8

# ---- The simplex

# The largest gain from a node to its root in a crash basis, so that its potentials are finite.
MAX_CRASH_GAIN = 1e18
# The first cost of an artificial arc, in multiples of the largest cost.
PENALTY = 1e3
# Arcs priced for a pivot, beyond the square root of their number.
MIN_BLOCK = 10
# The least share of the work that goes into pricing.
PRICING_SHARE = 0.3
# The work of a node on a path or in a subtree, which waits for memory.
NODE_WORK = 6
# Work between two returns to Python: some tens of milliseconds.
WORK_PER_CALL = 5_000_000
# Rounds, and pivots for each arc in a round, beyond which only rounding can be keeping it going.
MAX_ROUNDS = 50
MAX_PIVOTS_PER_ARC = 1000
