"""The constants of epsilon-relaxation and of the network simplex with gains.

Work is counted in arcs scanned.
"""

# Rounding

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
COST_ROUNDING = 1e-12
# The further share of the terms along the tree's paths, which may have cancelled in the potentials.
PATH_ROUNDING = 1e-14
# Units of flow: the residual capacity that keeps a basis strongly feasible, far below any datum.
VANISHING_FLOW = 1e-100
# Units of flow. Less than this comes from `VANISHING_FLOW`, and is cleared.
NEGLIGIBLE_FLOW = 1e-70
# Units of cost. Smaller potentials come of underflow along a path, and have lost their digits.
NEGLIGIBLE_COST = 1e-250
# A column ends where its path's gain passes this or its inverse, so that every step is a float.
MAX_PATH_GAIN = 1e200
# The ratio of the dual objective's terms to the primal's above which smaller potentials are sought.
MAX_CONDITION = 1e6

# The choice of method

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

# Epsilon-relaxation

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
# Pushes without a price rise before the first search for a cycle; a power of two.
MIN_CYCLE_SEARCH = 8

# The simplex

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
