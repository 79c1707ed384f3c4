"""Substituting shared subexpressions into the rows that use them.

This accumulates a sparse Jacobian by vertex elimination. In reverse mode, a subexpression that few
rows reach hands its weights in those rows down to its own parts, so a chain of any length costs one
pass. One that many rows reach is summed up once, in forward mode, and copied into each.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.exact import exact_sum, product, scaled
from pyomo_auction.reading.walking import Checkpoint

# Users of a subexpression up to which reverse mode serves; its work grows with their number.
_FEW_USERS = 8


@dataclass(slots=True)
class Form:
    """A sum of variables, constants and nonlinear nodes, in which any may be repeated."""

    variables: list[Any]
    coefficients: list[Any]
    constants: list[Any]
    nonlinear: list[tuple[Any, Any]]

    def __len__(self) -> int:
        return len(self.variables) + len(self.constants) + len(self.nonlinear)

    def add(self, other: Form, weight: Any) -> None:
        if other.variables:
            self.variables += other.variables
            self.coefficients += scaled(weight, other.coefficients)
        if other.constants:
            self.constants += scaled(weight, other.constants)
        if other.nonlinear:
            self.nonlinear += [(node, product(weight, own)) for node, own in other.nonlinear]

    def collect_like_terms(self) -> None:
        if len(set(map(id, self.variables))) < len(self.variables):
            terms = _collected(zip(self.variables, self.coefficients, strict=True))
            self.variables, self.coefficients = map(list, zip(*terms, strict=True))
        self.constants = [exact_sum(self.constants)] if self.constants else []
        self.nonlinear = _collected(self.nonlinear)


def _collected(terms: Any) -> list[tuple[Any, Any]]:
    groups: dict[int, tuple[Any, list[Any]]] = {}
    for node, weight in terms:
        groups.setdefault(id(node), (node, []))[1].append(weight)
    return [(node, exact_sum(each) if each[1:] else each[0]) for node, each in groups.values()]


def substitute(
    forms: dict[int, Form],
    uses: dict[int, list[tuple[int, Any]]],
    shared: list[int],
    most_copies: int,
    checkpoint: Checkpoint,
) -> None:
    """Add to the form of each row the subexpressions that it uses, with their weights.

    `shared` lists the subexpressions, each before those that it uses. The other forms are rows.
    """
    weights: dict[int, dict[int, Any]] = defaultdict(dict)

    def hand_down(number: int, users: dict[int, Any]) -> None:
        for part, factor in uses.get(number, ()):
            total = weights[part]
            for user, weight in users.items():
                total[user] = total.get(user, 0) + product(weight, factor)
        checkpoint.after(len(users))

    is_shared = set(shared)
    for row in uses:
        if row not in is_shared:
            hand_down(row, {row: 1})
    widely_used = []
    for number in shared:
        users = weights.pop(number)
        if len(users) > _FEW_USERS:
            widely_used.append((forms[number], users))
            users = {number: 1}
        elif form := forms[number]:
            for user, weight in users.items():
                forms[user].add(form, weight)
            checkpoint.after(len(form))
        hand_down(number, users)

    # Rows come last, so that a refusal comes before most of the copying.
    copies, into_rows = 0, []
    for form, users in reversed(widely_used):
        form.collect_like_terms()
        copies += len(form) * len(users)
        if copies > most_copies:
            raise UnsupportedModelError(
                f"writing out the model's shared subexpressions takes more than {most_copies:,} "
                "terms; give each long sum that is used many times a variable of its own"
            )
        for user, weight in users.items():
            if user in is_shared:
                forms[user].add(form, weight)
                checkpoint.after(len(form))
            else:
                into_rows.append((forms[user], form, weight))
    for row_form, form, weight in into_rows:
        row_form.add(form, weight)
        checkpoint.after(len(form))
