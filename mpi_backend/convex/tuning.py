"""The constants of curves and of the search for a root. Each comment begins with the unit."""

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
