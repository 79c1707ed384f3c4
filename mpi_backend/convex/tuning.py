"""The constants of curves, of roots and of the duality gap. Each comment begins with the unit."""

# Trials. Enough to bracket a root by growing steps and then bisect it to the last bit.
MOST_TRIALS = 400
# Trials. A smooth function is solved by then; later only one trial in `SECANT_PERIOD` is a secant.
FREE_SECANTS, SECANT_PERIOD = 8, 3
# Units of the argument. The search starts from the last root, which is seldom further off.
FIRST_STEP = 1e-3
# Ratios to the last step. Until the root is bracketed, steps grow by the first, and a secant that
# goes beyond the second comes from a flat piece.
STEP_GROWTH, LONGEST_SECANT = 8, 1000
# Share of a log price's size that is lost on its way to a price and back.
LOG_PRICE_ROUNDING = 2e-15
# Log price. No positive float is below it.
LEAST_LOG_PRICE = -745.0
# Exponent. Up to this size, exp neither overflows nor loses digits to underflow.
SAFE_EXPONENT = 700
# Units of demand. A step that leaves 0 * inf behind, and whose square is still a float.
NEAR_ZERO = 1e-100
# Share of the argument. The step of a difference of slopes: half the digits of a float.
DIFFERENCE_STEP = 1e-8
# Share of a slope or an argument that computing it may lose.
SLOPE_ROUNDING = 1e-15
# Curves. So many take a few tens of milliseconds if they are programs.
CURVES_PER_CALL = 20_000
# Share of the costs and amounts that summing millions of them can lose.
COST_ROUNDING = 1e-12
# Ratio to that loss which `verify` allows a claim, since another machine sums in another order.
CLAIM_SLACK = 1000
# Share of the cost of sending nothing below which an objective counts as 0.
NEGLIGIBLE_COST = 1e-24
# Units of cost. No more counts, since a curve centred far from 0, as exp(99 - x), is vast there.
MOST_IDLE_COST = 1e12
