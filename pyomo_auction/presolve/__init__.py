"""Presolve and postsolve, and the last check of an answer against the model.

The reductions are the usual ones of linear programming: empty, singleton, duplicate, redundant and
forcing rows, and fixed, empty and singleton columns. Each is a few passes over the matrix, and
records how to carry a point, a ray, duals and Farkas multipliers back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyomo_auction.presolve import columns, limits, repeats, rows, substitution
from pyomo_auction.presolve.program import Program

Reduction = Callable[[Program], Program]

# A chain of equalities gives way one link per round, and the solvers take chains as they are.
_MOST_ROUNDS = 20

_CLEANING: Sequence[Reduction] = (
    limits.settle_bounds,
    columns.remove_settled,
    columns.fold_curved,
    rows.remove_vacuous,
    limits.scale_rows,
    limits.settle_rows,
)
_REDUCING: Sequence[Reduction] = (
    rows.singletons_to_bounds,
    *_CLEANING,
    repeats.merge_repeated,
    limits.settle_rows,
    rows.remove_redundant,
    rows.apply_forcing,
)


def clean(program: Program) -> Program:
    """Scale rows, round limits and drop what is constant; the model keeps its shape."""
    for _ in range(_MOST_ROUNDS):
        before, program = program, apply(_CLEANING, program)
        if len(program.rows) == len(before.rows):
            break
    return program


def presolve(program: Program, *, to_a_gap: bool = False) -> Program:
    """Also take out bounds written as rows, repeated and redundant rows, and helper variables.

    A program that will be solved only `to_a_gap` keeps the variables whose costs dwarf the others.
    """
    for _ in range(_MOST_ROUNDS):
        reduced = apply(_REDUCING, program)
        if reduced is program:
            # Last, because only now is it plain which rows stand in the way.
            reduced = substitution.substitute_singletons(program, to_a_gap)
        if reduced is program:
            return program
        program = reduced
    return clean(program)


def apply(reductions: Sequence[Reduction], program: Program) -> Program:
    for reduce in reductions:
        program = reduce(program)
    return program
