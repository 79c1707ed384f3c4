"""A model as unconnected parts of different kinds, each of which goes to its own family."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_auction.detection.detect import detect
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.network import two_colour
from pyomo_auction.detection.refusal import Declined
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import EPS, rounding_in
from pyomo_auction.reading.derived import Derived
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.walking import INNER, Walk

# What stands for the structure of such a model.
PARTS = "parts"
# Up to this many components that look alike are each looked at before packing gets them.
_FEW_COMPONENTS = 8
# Of the variables. Packing solves a smaller share of easy parts in passing.
_WORTHWHILE_SHARE = 0.1


class Part(NamedTuple):
    flat: FlatModel
    lowering: Lowering
    # Where it is in the program that was split.
    rows: Any = slice(None)
    columns: Any = slice(None)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be solved: the model itself, or the parts of a `program` made from it."""

    parts: list[Part]
    program: Program | None = None

    @property
    def structure(self) -> str:
        return PARTS if self.program else self.parts[0].lowering.problem.structure

    @property
    def constant(self) -> float:
        """What the model's objective has besides those of the parts."""
        return self.program.flat.sense * self.program.constant + 0.0 if self.program else 0.0

    @property
    def notes(self) -> Sequence[str]:
        if not self.program:
            return self.parts[0].lowering.notes
        return [f"Part {k}: {part.lowering.notes[0]}" for k, part in enumerate(self.parts, 1)]


def make_plan(flat: FlatModel, assume_convex: bool = False) -> Plan:
    """Raises as `detect` does. Only a model that is refused or is a packing is split."""
    try:
        whole = Plan([Part(flat, lowering := detect(flat, assume_convex))])
    except UnsupportedModelError as refusal:
        program = refusal.program if isinstance(refusal, Declined) else Program.of(flat)
        if not (pieces := _Piece.of(program).by_kind()):
            raise
        return _plan(program, pieces, assume_convex)
    if not (_is_search(lowering) and lowering.program):
        return whole
    program = lowering.program
    try:
        split = _plan(program, _Piece.of(program).by_kind(), assume_convex)
    except UnsupportedModelError:
        return whole
    easy = sum(len(part.columns) for part in split.parts if not _is_search(part.lowering))
    return split if easy > _WORTHWHILE_SHARE * len(program.columns) else whole


def _is_search(lowering: Lowering) -> bool:
    return lowering.problem.structure == "packing"


def _plan(program: Program, pieces: list[_Piece], assume_convex: bool) -> Plan:
    parts = [part for piece in pieces for part in piece.parts(assume_convex)]
    # A quick part that is infeasible spares the slow ones.
    parts.sort(key=lambda part: (_is_search(part.lowering), part.lowering.problem.edges))
    return Plan(parts, program)


@dataclass(frozen=True, eq=False)
class _Piece:
    """Some connected components of a program, with the nonlinear terms of their variables."""

    program: Program
    terms: list[Any]
    # For each row, then each column, then each term: its component, and where it first was.
    component: np.ndarray
    place: np.ndarray

    @classmethod
    def of(cls, program: Program) -> _Piece:
        (rows, columns), nonlinear = program.matrix.shape, program.flat.nonlinear
        terms = [] if nonlinear is None else [nonlinear]
        terms = list(nonlinear.args) if isinstance(nonlinear, SumExpression) else terms
        walk = _Links(program.flat)
        anchors = np.array([walk.result(term) for term in terms], int)
        one, other = rows + np.array(walk.links, int).reshape(-1, 2).T
        one, other = (
            np.append(one, program.entry_row),
            np.append(other, rows + program.matrix.indices),
        )
        _, component = two_colour(rows + columns, one, other, np.zeros(len(one), bool)) or ((), ())
        component = np.append(component, np.asarray(component)[rows + anchors])
        place = np.concatenate([np.arange(count) for count in (rows, columns, len(terms))])
        return cls(program, terms, component, place)

    def by_kind(self) -> list[_Piece]:
        """Components that look alike stay together; nothing if there is only one."""
        program, (_, component) = self.program, np.unique(self.component, return_inverse=True)
        if not component.any():
            return []
        row, column, term = self._by_role(component)
        traits = np.zeros((6, component.max() + 1), bool)
        traits[0, term] = traits[1, column[program.integer]] = True
        traits[2, row[~program.is_unit]] = traits[3, column[program.column_size > 2]] = True
        traits[4, row[program.row_size > 2]] = traits[5, row[program.row_sign == 0]] = True
        # The rows say something only of what is no network.
        traits[4:] &= traits[3]
        kind = (2 ** np.arange(len(traits)) @ traits)[component]
        if kind.min() == kind.max():
            return self._halves()
        return [self._take(kind == each) for each in np.unique(kind)]

    def parts(self, assume_convex: bool) -> Iterator[Part]:
        flat, count = self._as_model(), len(np.unique(self.component))
        try:
            lowering = detect(flat, assume_convex)
        except UnsupportedModelError:
            if count == 1:
                raise
        else:
            if not (_is_search(lowering) and 1 < count <= _FEW_COMPONENTS):
                yield Part(flat, lowering, *self._by_role(self.place)[:2])
                return
        for half in self._halves():
            yield from half.parts(assume_convex)

    def _by_role(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, np.cumsum(self.program.matrix.shape))

    def _halves(self) -> list[_Piece]:
        labels = np.unique(self.component)
        first = self.component < labels[len(labels) // 2]
        return [self._take(first), self._take(~first)]

    def _take(self, keep: np.ndarray) -> _Piece:
        rows, columns, terms = self._by_role(keep)
        return _Piece(
            self.program.with_rows(rows).with_columns(columns),
            [self.terms[k] for k in np.flatnonzero(terms).tolist()],
            self.component[keep],
            self.place[keep],
        )

    def _as_model(self) -> FlatModel:
        terms = self.terms
        nonlinear = SumExpression(terms[:]) if len(terms) > 1 else next(iter(terms), None)
        return replace(as_model(self.program), nonlinear=nonlinear)


def as_model(program: Program) -> FlatModel:
    """A program as a model of its own, without its constant."""
    flat, sums = program.flat, program.flat.inner_sums
    # The size of constants that would have brought the rounding which the limits have inherited.
    inherited = program.row_error > rounding_in(program.row_limits)
    return replace(
        flat,
        variables=[flat.variables[k] for k in program.columns.tolist()],
        lower=program.lower,
        upper=program.upper,
        integer=program.integer,
        constraints=[flat.constraints[k] for k in program.rows.tolist()],
        matrix=program.matrix,
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        derived=Derived(program.matrix),
        folded_size=inherited * program.row_error / EPS,
        constant=0.0,
        cost=flat.sense * program.cost + 0.0,
        inner_sums=sums and sums._replace(matrix=sums.matrix[:, program.columns]),
    )


class _Links(Walk):
    """Gives an expression one of its columns, or -1, and links the others to that."""

    def __init__(self, flat: FlatModel) -> None:
        super().__init__(flat.checkpoint)
        self._flat = flat
        self.links: list[tuple[int, int]] = []

    def leaf(self, node: Any) -> Any:
        return self._flat.column_of.get(id(node), INNER if hasattr(node, "args") else -1)

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> int:
        anchor = max(results, default=-1)
        self.links += [(anchor, column) for column in results if 0 <= column < anchor]
        return anchor
