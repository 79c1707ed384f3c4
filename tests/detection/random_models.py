"""Random models of every family as arrays, with the extremes that presolve has to survive."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from tests.detection import disguises
from tests.detection.checks import INF, Linear

# Convex costs, written once for Pyomo and CasADi: the function, and whether it needs u >= 0.
COSTS = {
    "exp": (lambda lib, u: lib.exp(-u), False),
    "log": (lambda lib, u: -lib.log(u), True),
    "root": (lambda lib, u: -lib.sqrt(u), True),
    "reciprocal": (lambda lib, u: 1 / u, True),
    "square": (lambda lib, u: (u - 6) ** 2, False),
    "softplus": (lambda lib, u: lib.log(1 + lib.exp(1 - u)), False),
    "sum": (lambda lib, u: lib.exp(-2 * u) - 0.3 * u, False),
    # These two rise, so that they are accepted only where the rows leave them no room to.
    "bowl": (lambda lib, u: (u - 1) ** 2, False),
    "growth": (lambda lib, u: lib.exp(u) + u, False),
}
_ODDS = np.array([4, 4, 2, 2, 3, 1, 1, 0.4, 0.2])


class Term(NamedTuple):
    """`weight * cost(shift + form @ x)`, with the form as a dict."""

    cost: str
    weight: float
    form: dict
    shift: float


@dataclass
class Model(Linear):
    terms: list = field(default_factory=list)
    # Whether variables with equal bounds are fixed in Pyomo's sense.
    fix: bool = False

    def model(self):
        model = super().model()
        for cost, weight, form, shift in self.terms:
            argument = shift + sum(a * model.x[j] for j, a in form.items())
            weight = -weight if self.maximize else weight
            model.total.expr += weight * COSTS[cost][0](pyo, argument)
        for j in np.flatnonzero(self.fixed).tolist():
            model.x[j].fix(float(self.lower[j]))
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        return model

    @property
    def fixed(self):
        # A term such as log(0) would be an error in the data.
        in_term = np.isin(np.arange(len(self.cost)), [j for t in self.terms for j in t.form])
        return self.fix & (self.lower == self.upper) & ~self.integer & ~in_term

    def add_variable(self, entries=None, **keywords):
        column = np.zeros(len(self.matrix))
        column[list(entries or ())] = list((entries or {}).values())
        self.add_column(column, **keywords)
        return len(self.cost) - 1

    def add_constraint(self, entries, lower, upper):
        row = np.zeros(len(self.cost))
        row[list(entries)] = list(entries.values())
        self.add_row(row, lower, upper)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _large(rng):
    return pick(rng, 1, 1, 1.1, np.pi) * 10.0 ** pick(rng, 4, 6, 9, 12)


def allocation(rng, *, linear=False):
    model, unit = Model(np.zeros((0, 0)), 0, 0, 0), pick(rng, 1, 1, 1, 1e-3, 1e4)
    sinks = [{} for _ in range(rng.integers(1, 5))]
    for _ in range(rng.integers(1, 5)):
        _add_source(rng, model, sinks, unit)
    for gains in filter(None, sinks):
        _add_sink(rng, model, gains, unit, linear)
    return model


def _add_source(rng, model, sinks, unit):
    spent, size = {}, unit * pick(rng, 1, 1, 1, 1, 1, 1, 1e-3, 30)
    for sink in rng.permutation(len(sinks))[: rng.integers(1, 4)].tolist():
        lower = size * pick(rng, *[0] * 9, 0.1)
        upper = pick(rng, *[INF] * 6, size, lower + 0.4 * size, lower)
        arc = model.add_variable(lower=lower, upper=upper)
        spent[arc] = pick(rng, 1, 1, rng.uniform(0.5, 2))
        if rng.random() < 0.93:
            sinks[sink][arc] = pick(rng, 1, rng.uniform(0.2, 2)) / unit
        else:
            model.cost[arc] = pick(rng, 0, -0.5, 0.3) / unit
    supply = size * pick(rng, 1, 1, 2, *rng.uniform(0.5, 2, 8), 0)
    if rng.random() < 0.97:
        weights, arcs = np.array(list(spent.values())), list(spent)
        supply = np.clip(supply, weights @ model.lower[arcs], weights @ model.upper[arcs])
    model.add_constraint(spent, pick(rng, supply, supply, -INF, -INF, -INF, supply / 2), supply)


def _add_sink(rng, model, gains, unit, linear):
    link, form = pick(rng, "none", "none", "==", "<=", "cuts"), gains
    less = {arc: -gain for arc, gain in gains.items()}
    if link == "none" and rng.random() < 0.15:
        model.add_constraint(gains, -INF, pick(rng, 0, 0.5, 1.5))
    elif link != "none":
        lower, upper = pick(rng, -INF, 0, 0, 0, 1e-6), pick(rng, *[INF] * 7, 2, 0.5, 0)
        form = {(z := model.add_variable(lower=min(lower, upper), upper=upper)): 1.0}
        cuts = [(2, 0), (1, 0.5), (pick(rng, 0.25, 0), 1.5)] if link == "cuts" else [(1, 0)]
        for slope, start in cuts:
            start += 3 * (link == "<=" and rng.random() < 0.1)
            entries = {arc: slope * gain for arc, gain in less.items()} | {z: 1}
            model.add_constraint(entries, start if link == "==" else -INF, start)
    weight = pick(rng, 1, rng.uniform(0.5, 3), 10.0 ** rng.integers(-2, 3).item())
    if linear or rng.random() < 0.1:
        model.cost[list(form)] -= weight * np.array(list(form.values()))
    while not linear:
        cost = list(COSTS)[rng.choice(len(COSTS), p=_ODDS / _ODDS.sum())]
        model.terms.append(Term(cost, weight, form, pick(rng, 0, 0.1, 1)))
        if rng.random() < 0.85:
            break


def free_variable(rng, model):
    """One that a row defines, or one that has lost its lower bound."""
    if rng.random() < 0.3:
        model.lower[rng.integers(len(model.lower))] = -INF
        return
    entries = {j: pick(rng, 1, -1, 0.3) for j in rng.integers(len(model.cost), size=2).tolist()}
    entries[model.add_variable(lower=-INF)] = pick(rng, 1, -2)
    model.add_constraint(entries, *[pick(rng, 0, 1.5)] * 2)


def pinned_variable(rng, model):
    """By its bounds, by a row of its own, or by a row that can only just hold."""
    j, k = rng.integers(len(model.cost), size=2).tolist()
    if not np.isfinite(model.lower[[j, k]]).all():
        return
    value = min(model.lower[j] + pick(rng, 0, 0, 0, 1), model.upper[j])
    match rng.integers(3):
        case 0:
            model.lower[j] = model.upper[j] = value
        case 1:
            model.add_constraint({j: 1}, value, value)
        case 2:
            model.add_constraint({j: 1, k: 1}, -INF, model.lower[list({j, k})].sum())


def big_m_row(rng, model):
    """`x <= M * open`, for a switch that is settled; or a switch that a fixed amount forces."""
    big, j = _large(rng), int(rng.integers(len(model.cost)))
    if model.integer.all() and rng.random() < 0.5:
        amount = model.add_variable(lower=1, upper=1)
        switch = model.add_variable(cost=pick(rng, 1, 5), upper=1, integer=True)
        model.add_constraint({amount: 1, switch: -min(big, 1e5)}, -INF, 0)
        return
    is_open = pick(rng, 1, 1, 1, 0)
    model.add_constraint({j: 1, model.add_variable(lower=is_open, upper=is_open): -big}, -INF, 0)


def big_m_cost(rng, model):
    if len(model.matrix) and not model.terms:
        entries = {int(rng.integers(len(model.matrix))): pick(rng, 1, -1)}
        model.add_variable(entries, cost=min(_large(rng), 1e9))


def loose_limits(rng, model):
    """Large numbers in place of infinities."""
    for limits in (model.row_lower, model.row_upper, model.lower, model.upper):
        loose = np.isinf(limits) & (rng.random(len(limits)) < 0.4)
        limits[loose] = np.sign(limits[loose]) * _large(rng)


def cancelling_stocks(rng, model):
    if len(model.matrix):
        row, stock = int(rng.integers(len(model.matrix))), pick(rng, 1e6 + 0.1, 1e9 + 0.5, 1e9)
        for sign in (1, -1):
            model.add_variable({row: sign}, lower=stock, upper=stock)


def large_neighbour(rng, model):
    """An unconnected row with a far larger limit."""
    limit, whole = _large(rng), bool(model.integer.any())
    pair = {model.add_variable(cost=-cost / limit, integer=whole): 1 for cost in (1, 2)}
    model.add_constraint(pair, -INF, np.rint(limit) if whole else limit)


EXTREMES = [free_variable, pinned_variable, big_m_row, big_m_cost, cancelling_stocks, loose_limits]
# Those that leave a nonlinear objective and a model of gains what they are.
_FOR_ALLOCATIONS = [disguises.bounds_as_rows, disguises.repeated_rows, disguises.scaled_rows]


def random_model(family, rng):
    if family in ("nonlinear", "gains"):
        model = allocation(rng, linear=family == "gains")
        rewrites = [*_FOR_ALLOCATIONS, disguises.other_sense]
    else:
        linear = getattr(disguises, family)(rng)
        model = Model(**vars(disguises.perturbed(rng, linear) if rng.random() < 0.1 else linear))
        rewrites = disguises.DISGUISES
    for change in [*EXTREMES, *rewrites]:
        # These two mostly take an allocation out of its class.
        rare = family in ("nonlinear", "gains") and change in (free_variable, big_m_row)
        if rng.random() < (0.07 if rare else 0.2):
            change(rng, model)
    if rng.random() < 0.05:
        large_neighbour(rng, model)
    model.fix = rng.random() < 0.5
    return model


LINEAR_FAMILIES = [family.__name__ for family in disguises.NETWORKS] + ["auction", "gains"]
PACKING_FAMILIES = [family.__name__ for family in disguises.PACKINGS]
