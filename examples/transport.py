"""Ship grain from silos to mills at least cost, and read from the duals what a tonne is worth."""

import pyomo.environ as pyo

import pyomo_auction as pa

STOCK = {"Arras": 420, "Blois": 300, "Dijon": 380}
NEED = {"Lille": 250, "Paris": 400, "Nantes": 180, "Lyon": 220}
# Euros per tonne. A route that is missing does not exist.
RATE = {
    ("Arras", "Lille"): 4.5,
    ("Arras", "Paris"): 11.0,
    ("Blois", "Paris"): 10.5,
    ("Blois", "Nantes"): 14.0,
    ("Blois", "Lyon"): 21.5,
    ("Dijon", "Lille"): 26.0,
    ("Dijon", "Paris"): 17.0,
    ("Dijon", "Lyon"): 12.0,
}

model = pyo.ConcreteModel()
model.ship = pyo.Var(list(RATE), domain=pyo.NonNegativeReals)
model.freight = pyo.Objective(expr=sum(rate * model.ship[route] for route, rate in RATE.items()))
model.stock = pyo.Constraint(list(STOCK), rule=lambda m, s: sum(m.ship[s, :]) <= STOCK[s])
model.need = pyo.Constraint(list(NEED), rule=lambda m, d: sum(m.ship[:, d]) >= NEED[d])
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

if __name__ == "__main__":
    print(pa.explain(model))
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
    print(f"Freight: {pyo.value(model.freight):,.2f} euros")
    for (silo, mill), tonnes in model.ship.extract_values().items():
        if tonnes:
            print(f"  {silo} to {mill}: {tonnes:g} t")
    for mill in NEED:
        print(f"One more tonne for {mill} would cost {model.dual[model.need[mill]]:.2f} euros")
