"""A network whose cycles all have gain 1 is an ordinary one, in other units at each node."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost.driver import solve_flow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized.form import Form, Outcome, Start
from mpi_backend.generalized.tuning import UNIT_GAIN, WIDEST_UNITS
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution, Status, TooWide


def solve_rescaled(form: Form, monitor: Monitor, start: Start | None) -> Outcome | None:
    """The exact network solver's flow for linear costs; None if it does not apply or finds none."""
    nodes = len(form.supply)
    unit = np.ones(nodes)
    if not (form.gain == 1).all() and not _find_units(form, np.arange(nodes), unit):
        return None
    if not unit.max() <= WIDEST_UNITS * unit.min():
        return None
    arc_unit = np.where(form.tail == form.ground, form.gain * unit[form.head], unit[form.tail])
    supply = form.supply * unit
    supply[-1] = -supply.sum()
    bounds = {"lower": form.lower * arc_unit, "capacity": form.upper * arc_unit}
    network = MinCostFlow(form.tail, form.head, form.cost / arc_unit, supply, **bounds)
    hint = start and Solution(Status.OPTIMAL, x=start[0] * arc_unit, prices=start[1] / unit)
    try:
        with monitor.unreported():
            solution = solve_flow(network, monitor, hint)
    except TooWide:
        return None
    if solution.x is None or solution.prices is None or solution.proof:
        return None
    x, price = solution.x / arc_unit, (solution.prices - solution.prices[-1]) * unit
    return Outcome(solution.status, x.clip(form.lower, form.upper), price)


@kernel
def _find_units(form: Form, parent: np.ndarray, unit: np.ndarray) -> bool:
    """Make unit[tail] == gain * unit[head] by union-find, with units relative to the parent's."""
    ground = len(unit) - 1
    for k in range(len(form.tail)):
        tail, head = int64(form.tail[k]), int64(form.head[k])
        if tail == ground or head == ground:
            continue
        first, at_tail = _root(parent, unit, tail)
        second, at_head = _root(parent, unit, head)
        ratio = form.gain[k] * at_head / at_tail
        if first != second:
            parent[first], unit[first] = second, ratio
        elif not abs(ratio - 1) <= UNIT_GAIN:
            return False
    for node in range(ground):
        parent[node], unit[node] = _root(parent, unit, node)
    return True


@helper
def _root(parent: np.ndarray, unit: np.ndarray, node: int) -> tuple[int, float]:
    product = 1.0
    while parent[node] != node:
        above = parent[node]
        unit[node] *= unit[above]
        parent[node] = parent[above]
        product *= unit[node]
        node = parent[node]
    return node, product
