"""Three days of economic dispatch with a lossy battery. The duals are the hourly prices.

Run it with a file name to save the picture there. It needs matplotlib, the extra `[plot]`.
"""

import math
import sys

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_auction  # noqa: F401  (registers the solver)

HOURS = range(72)
# An hour at p MW costs a * p + b * p**2. Each plant has a, b and its capacity in MW.
PLANTS = {"coal": (18, 0.02, 400), "gas": (35, 0.06, 350), "peaker": (70, 0.25, 250)}
# In MW and MWh, and the share that is left after charging or discharging.
POWER, ENERGY, EFFICIENCY = 120, 500, 0.92


def demand(hour):
    evening = math.exp(-(((hour % 24 - 19) / 2.5) ** 2))
    return 560 - 130 * math.cos(2 * math.pi * (hour - 3) / 24) + 220 * evening


def sunshine(hour):
    return (450, 120, 620)[hour // 24] * max(0.0, -math.cos(2 * math.pi * hour / 24)) ** 1.5


def build_model(power=POWER):
    model = pyo.ConcreteModel()
    model.output = pyo.Var(HOURS, list(PLANTS), bounds=lambda _, t, plant: (0, PLANTS[plant][2]))
    model.solar = pyo.Var(HOURS, bounds=lambda _, t: (0, sunshine(t)))
    model.charge = pyo.Var(HOURS, bounds=(0, power))
    model.discharge = pyo.Var(HOURS, bounds=(0, power))
    model.level = pyo.Var(HOURS, bounds=(0, ENERGY))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    @model.Constraint(HOURS)
    def balance(m, t):
        return sum(m.output[t, :]) + m.solar[t] + m.discharge[t] - m.charge[t] == demand(t)

    @model.Constraint(HOURS)
    def storage(m, t):
        # The battery ends as full as it began.
        before = m.level[HOURS[t - 1]]
        return m.level[t] == before + EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY

    fuel = (PLANTS[g][0] * p + PLANTS[g][1] * p**2 for (_, g), p in model.output.items())
    model.cost = pyo.Objective(expr=sum(fuel))
    return model


def main(path=None):
    figure, (prices, battery) = pyplot.subplots(
        2, sharex=True, height_ratios=(2, 1), layout="constrained"
    )
    for label, power, colour in (("without the battery", 0, "0.6"), ("with it", POWER, "tab:blue")):
        model = build_model(power)
        pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
        price = [model.dual[model.balance[t]] for t in HOURS]
        print(f"Cost {label}: {model.cost():,.0f}; highest price {max(price):.2f}")
        prices.stairs(price, baseline=None, label=label, color=colour, linewidth=1.5)
    prices.set(title="The battery levels the prices", ylabel="price per MWh", ylim=0)
    prices.legend(loc="lower left", ncols=2, frameon=False)
    level = [model.level[HOURS[t - 1]].value for t in range(len(HOURS) + 1)]
    battery.fill_between(range(len(level)), level, color="tab:blue", alpha=0.4)
    battery.set(xlabel="hour", ylabel="stored MWh", xticks=range(0, len(level), 12), ylim=0)
    if path:
        figure.savefig(path)
    else:
        pyplot.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
