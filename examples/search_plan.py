"""Plan a search: four aircraft share their hours among the cells of a probability map."""

import math

import pyomo.environ as pyo

import pyomo_auction  # noqa: F401  (registers the solver)

SIDE = 12
CELLS = [(row, column) for row in range(SIDE) for column in range(SIDE)]
# Base, range in cells, and hours of flying.
AIRCRAFT = {
    "north": ((0, 5), 7, 20),
    "south": ((11, 7), 7, 16),
    "west": ((6, 0), 6, 12),
    "drone": ((5, 11), 9, 30),
}


def probability_map():
    """The target drifted from one of two last known positions."""
    weight = {
        cell: math.exp(-(math.dist(cell, (3, 4)) ** 2) / 6)
        + 0.5 * math.exp(-(math.dist(cell, (8, 8)) ** 2) / 10)
        for cell in CELLS
    }
    return {cell: value / sum(weight.values()) for cell, value in weight.items()}


def build_model():
    chance = probability_map()
    # Time in transit makes an hour over a far cell worth less.
    sweep = {
        (name, *cell): 2 * (1 - math.dist(base, cell) / (reach + 1))
        for name, (base, reach, _) in AIRCRAFT.items()
        for cell in CELLS
        if math.dist(base, cell) <= reach
    }
    model = pyo.ConcreteModel()
    model.hours = pyo.Var(list(sweep), domain=pyo.NonNegativeReals)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    @model.Constraint(list(AIRCRAFT))
    def fuel(model, name):
        return sum(model.hours[name, :, :]) <= AIRCRAFT[name][2]

    def coverage(cell):
        visits = [(name, *cell) for name in AIRCRAFT if (name, *cell) in sweep]
        return sum(sweep[visit] * model.hours[visit] for visit in visits)

    found = sum(chance[cell] * (1 - pyo.exp(-coverage(cell))) for cell in CELLS)
    model.found = pyo.Objective(expr=found, sense=pyo.maximize)
    return model


def main():
    model = build_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
    print(f"Chance of finding the target: {pyo.value(model.found):.1%}\n\nHours over each cell:")
    for row in range(SIDE):
        hours = [sum(x.value for x in model.hours[:, row, column]) for column in range(SIDE)]
        print(" ".join(f"{each:4.1f}" if each else "   ." for each in hours))
    for name in AIRCRAFT:
        print(f"One more hour of {name} adds {model.dual[model.fuel[name]]:.2%}")


if __name__ == "__main__":
    main()
