"""A Fisher market: the duals of the Eisenberg-Gale program are the prices that clear it."""

import pyomo.environ as pyo

import pyomo_auction  # noqa: F401  (registers the solver)

STOCK = {"bread": 10, "cheese": 4, "wine": 3, "figs": 6}
BUDGET = {"Ada": 30, "Ben": 20, "Cleo": 50}
UTILITY = {
    "Ada": {"bread": 3, "cheese": 5, "figs": 1},
    "Ben": {"bread": 2, "wine": 9, "figs": 2},
    "Cleo": {"bread": 1, "cheese": 6, "wine": 7, "figs": 3},
}


def build_model():
    wants = [(buyer, good) for buyer in BUDGET for good in UTILITY[buyer]]
    model = pyo.ConcreteModel()
    model.buys = pyo.Var(wants, domain=pyo.NonNegativeReals)
    model.utility = pyo.Var(list(BUDGET), domain=pyo.NonNegativeReals)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    @model.Constraint(list(STOCK))
    def stock(model, good):
        return sum(model.buys[:, good]) <= STOCK[good]

    @model.Constraint(list(BUDGET))
    def enjoyment(model, buyer):
        gains = UTILITY[buyer].items()
        return model.utility[buyer] == sum(gain * model.buys[buyer, good] for good, gain in gains)

    welfare = sum(BUDGET[buyer] * pyo.log(model.utility[buyer]) for buyer in BUDGET)
    model.welfare = pyo.Objective(expr=welfare, sense=pyo.maximize)
    return model


def main():
    model = build_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
    price = {good: model.dual[model.stock[good]] for good in STOCK}
    print("Prices:", ", ".join(f"{good} {price[good]:.2f}" for good in STOCK))
    for buyer, budget in BUDGET.items():
        basket = {good: model.buys[buyer, good].value for good in UTILITY[buyer]}
        spent = sum(price[good] * amount for good, amount in basket.items())
        listed = ", ".join(f"{amount:.2f} {good}" for good, amount in basket.items() if amount)
        print(f"{buyer} spends {spent:.2f} of {budget} on {listed}")


if __name__ == "__main__":
    main()
