"""One model on many ranks.

Rank 0's copy is the one that is lowered and solved. Another rank may hold the same model in another
order, so answers travel in a canonical order: variables by name, and rows by what they say, since
the numbering of a ConstraintList can follow a Python set too.
"""

from __future__ import annotations

import json
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from mpi_backend.team import Team, TeamError
from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.flat import FlatModel

# Sums over a set, taken in two orders, differ by about this much.
_ROUNDING = 1e-12
# Sizes of the random points at which objectives are compared. Far from zero, an exponential cost
# may vanish or overflow.
_SAMPLE_SCALES = (1e-3, 1)
# Bits at the end of a float64 that have no say in the order of rows: about 4e-9 of its value, so
# that two numbers within `_ROUNDING` of each other nearly always agree in the rest.
_IGNORED_BITS = 24
_SHARED_FIELDS = (
    "status",
    "message",
    "objective",
    "bound",
    "structure",
    "maximize",
    "has_objective",
)


def first_stated(team: Team, value: Any) -> Any:
    """The JSON value of the lowest rank that passes something other than None."""
    if team.size == 1:
        return value
    texts = team.gather(np.frombuffer(json.dumps(value).encode(), np.uint8))
    values = (json.loads(text.tobytes()) for text in texts)
    return next((value for value in values if value is not None), None)


class SharedModel:
    """Raises on every rank unless those that hold a model hold the same one."""

    def __init__(self, flat: FlatModel | None, team: Team) -> None:
        self._flat, self._team = flat, team
        self._columns = self._rows = np.zeros(0, int)
        self._needed = team.size > 1 and team.sum(int(flat is not None)) > 1
        if self._needed and flat:
            self._columns, self._rows, digest, numbers = _canonical_form(flat)
            _require_same(digest, numbers, team)
        elif self._needed:
            _require_same(None, np.zeros(0), team)

    def spread(self, outcome: Outcome) -> Outcome:
        """This rank's outcome with rank 0's findings, each array in this rank's order."""
        fields = first_stated(self._team, {name: getattr(outcome, name) for name in _SHARED_FIELDS})
        if self._needed:
            fields["values"] = self._send(outcome.values, self._columns)
            fields["reduced_costs"] = self._send(outcome.reduced_costs, self._columns)
            fields["duals"] = self._send(outcome.duals, self._rows)
        return replace(outcome, **fields)

    def _send(self, array: np.ndarray | None, order: np.ndarray) -> np.ndarray | None:
        if not self._team.any(array is not None):
            return None
        canonical = self._team.broadcast(np.zeros(0) if array is None else 1.0 * array[order])
        return canonical[np.argsort(order)] if self._flat else None


def _canonical_form(flat: FlatModel) -> tuple[np.ndarray, np.ndarray, list[int], np.ndarray]:
    """The order of columns and rows, a digest of what must be identical, and the other numbers."""
    names = _names(flat.variables)
    columns = np.array(sorted(range(len(names)), key=names.__getitem__), int)
    matrix = flat.matrix[:, columns]
    sides = [_coarse(side) for side in (flat.row_lower, flat.row_upper)]
    rows = np.lexsort([*sides, _row_hashes(matrix)])
    matrix = matrix[rows].sorted_indices()
    spelling = zlib.crc32("\n".join(map(names.__getitem__, columns.tolist())).encode())
    pattern = [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)]
    digest = [_crc(part) for part in (spelling, flat.maximize, flat.integer[columns], *pattern)]
    numbers = [matrix.data, flat.row_lower[rows], flat.row_upper[rows], [flat.constant]]
    numbers += [array[columns] for array in (flat.cost, flat.lower, flat.upper)]
    return columns, rows, digest, np.concatenate([*numbers, _sample_nonlinear(flat, columns)])


def _sample_nonlinear(flat: FlatModel, columns: np.ndarray) -> list[float]:
    """Two functions that agree at random points, near and far, are the same function."""
    if flat.nonlinear is None:
        return [0.0] * len(_SAMPLE_SCALES)
    point = np.random.default_rng(0).random(len(columns))[np.argsort(columns)]
    samples = [nonlinear_terms(flat, scale * point) for scale in _SAMPLE_SCALES]
    return [float(np.sort(terms[np.isfinite(terms)]).sum()) for terms in samples]


def _require_same(digest: list[int] | None, numbers: np.ndarray, team: Team) -> None:
    reference, theirs = first_stated(team, digest), team.broadcast(numbers)
    # A rank without a model has nothing to disagree with.
    agrees = digest is None or (digest == reference and _alike(numbers, theirs))
    if (odd := first_stated(team, None if agrees else team.rank)) is not None:
        raise TeamError(
            f"ranks 0 and {odd} hold different models. Ranks solve one model together; "
            'pass comm="self" to let each solve its own'
        )


def _crc(part: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(part).data)


def _alike(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if len(ours) != len(theirs):
        return False
    differing = ours != theirs
    ours, theirs = ours[differing], theirs[differing]
    both_integral = (ours == np.rint(ours)) & (theirs == np.rint(theirs))
    return bool(np.all(np.isclose(ours, theirs, rtol=_ROUNDING, atol=0) & ~both_integral))


def _names(variables: list[Any]) -> list[str]:
    """As distinct as the variables' own names, which take many times longer to form."""
    if variables and not hasattr(variables[0], "parent_component"):
        return [variable.name for variable in variables]
    parents = [variable.parent_component() for variable in variables]
    stems = {
        key: parent.name
        for key, parent in dict(zip(map(id, parents), parents, strict=True)).items()
    }
    return [
        f"{stems[id(parent)]} {variable.index()!r}"
        for variable, parent in zip(variables, parents, strict=True)
    ]


def _coarse(numbers: np.ndarray) -> np.ndarray:
    """The bits of each number, rounded so that its last few have no say in an order."""
    half = np.uint64(2 ** (_IGNORED_BITS - 1))
    return ((numbers + 0.0).view(np.uint64) + half) >> np.uint64(_IGNORED_BITS)


def _row_hashes(matrix: Any) -> np.ndarray:
    """A hash of each row that does not depend on the order of its entries."""
    salts = np.random.default_rng(0).integers(2**64, size=matrix.shape[1], dtype=np.uint64)
    entries = salts[matrix.indices] * (2 * _coarse(matrix.data) + np.uint64(1))
    totals = np.concatenate([np.zeros(1, np.uint64), np.cumsum(entries)])
    return np.diff(totals[matrix.indptr])
