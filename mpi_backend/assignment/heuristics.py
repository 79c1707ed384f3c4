"""Who bids, and where epsilon-scaling starts and is left. These choices affect only the time."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.assignment import tuning
from mpi_backend.assignment.auction import AssignmentAuction, PhaseSummary
from mpi_backend.assignment.problem import Assignment
from mpi_backend.pairs.costs import costs_of
from mpi_backend.pairs.matrix import is_function
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.pairs.schedule import EpsilonSchedule, typical_step
from mpi_backend.pairs.tuning import ENTRIES_PER_FUNCTION_PAIR, SHORT_ROW
from mpi_backend.team import Team


def ranks_pay(problem: Assignment, team: Team) -> bool:
    """Collective. Ranks divide the scans, which must outweigh the exchanges."""
    cost = problem.cost
    persons = max(1, cost.shape[problem._persons_are_columns()])
    scan_size = problem.edges // persons
    if is_function(cost):
        scan_size *= ENTRIES_PER_FUNCTION_PAIR
    else:
        scan_size = costs_of(cost).scan_size(scan_size)
    return _scans_outweigh_rounds(persons, scan_size, team, is_stored=isinstance(cost, np.ndarray))


def repeats_bids(rows: OwnedRows) -> bool:
    """Collective: whether ranks that have gathered few points each make all the bids."""
    team = rows.team
    if rows.unsharded or not (rows.in_kernels and team.has_messages) or team.shares_memory():
        return False
    return not _scans_outweigh_rounds(rows.shape[0], rows.scan_size, team, is_stored=False)


def _scans_outweigh_rounds(persons: int, scan_size: int, team: Team, *, is_stored: bool) -> bool:
    if persons * scan_size < tuning.MIN_ENTRIES_FOR_RANKS:
        return False
    needed = tuning.MIN_ENTRIES_FOR_MESSAGES * (team.size - 1).bit_length()
    needed *= tuning.STORED_MATRIX_FACTOR if is_stored else 1
    return (scan_size >= SHORT_ROW and persons * scan_size >= needed) or team.shares_memory()


def first_schedule(auction: AssignmentAuction, *, warm: bool) -> EpsilonSchedule:
    persons, objects = auction.rows.shape
    # A product, since `pow` may round differently on another host.
    crowding = math.prod([persons / max(1, objects)] * tuning.CROWDING_POWER)
    steps = tuning.FIRST_EPSILON * max(tuning.MIN_CROWDING, crowding)
    steps *= tuning.SHORT_ROW_EPSILON if objects < SHORT_ROW else 1
    steps = min(steps, tuning.WARM_EPSILON) if warm else steps
    return EpsilonSchedule(steps * typical_step(auction.lists, auction.persons.price), persons)


def outgrows_costs(auction: AssignmentAuction, schedule: EpsilonSchedule) -> bool:
    """Such a war is over the pattern of pairs or a big-M; global price updates do better."""
    if schedule.raises < tuning.RAISES_BEFORE_COMPARING:
        return False
    suspect = schedule.raises >= tuning.RAISES_BEFORE_SUSPICION
    share = tuning.SHARE_COMPARED_IN_SUSPICION if suspect else 1.0
    costs = np.column_stack((auction.lists.cost, auction.persons.outside))
    highest = np.sort(costs.max(axis=1, initial=-np.inf, where=costs < np.inf))
    return bool(schedule.epsilon > highest[int(share * (len(highest) - 1))] - costs.min())


class RepairBudget:
    """Repair waits for a matching that is nearly optimal, and gets more visits with each try."""

    def __init__(self, auction: AssignmentAuction) -> None:
        self._auction, self._tries, self._last_cost = auction, 0, math.inf

    def visits_after(self, phase: PhaseSummary, epsilon: float) -> int:
        """How many visits of persons a repair may make now, if any."""
        if not self._nearly_optimal(phase, epsilon):
            return 0
        self._tries += 1
        persons = self._auction.rows.shape[0] + tuning.EXTRA_PERSONS
        return tuning.REPAIR_SWEEPS * self._tries**2 * persons

    def _nearly_optimal(self, phase: PhaseSummary, epsilon: float) -> bool:
        auction, (persons, objects) = self._auction, self._auction.rows.shape
        few = min(tuning.FEW_CHANGES, persons // 2 + tuning.CHANGES_OVER_HALF)
        few_changes = phase.changed <= max(few, tuning.MAX_CHANGED_SHARE * persons)
        few_contests = auction.bidders.bids < tuning.UNCONTESTED_BIDS * persons < objects
        # Among tied costs, persons go on changing places when it no longer matters.
        saved, self._last_cost = abs(self._last_cost - phase.cost), phase.cost
        only_ties = saved < epsilon or (epsilon < 1 and auction.looks_integral())
        return (few_changes or few_contests or only_ties) and auction.own_lists.stride[0] == 1
