"""Edmonds's odd-set inequalities, for the groups of goods that ties hold together.

Whole bids take at most (k - 1) / 2 pairs from an odd number k of goods. Where many bids tie, a
simplex basis shows only short odd cycles, and cutting those off one by one takes many rounds. The
components of the tied bids give the sets that matter at once.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.packing import tuning
from mpi_backend.packing.standard import StandardForm


def with_odd_sets(form: StandardForm, reduced_cost: np.ndarray) -> StandardForm:
    """`form` with a further good for each odd component, if most of its bids are pairs."""
    rows = form.quantities
    if not (form.is_unit and form.integer.all() and 0 < rows.nnz <= 2 * len(form.price)):
        return form
    # Slow to import, and few problems need it.
    from scipy.sparse.csgraph import connected_components

    goods, typical = len(form.need), np.abs(form.price).mean()
    groups: dict[tuple[int, int], np.ndarray] = {}
    for loss in tuning.TIED_LOSSES:
        tied = rows[:, np.flatnonzero(-reduced_cost <= loss * typical)]
        _, component = connected_components(tied @ tied.T, directed=False)
        _, first, size = np.unique(component, return_index=True, return_counts=True)
        members = sparse.csr_array((np.ones(goods), (component, np.arange(goods))))
        # Components only grow, so one is known by its first good and its size.
        for odd in np.flatnonzero((size % 2 == 1) & (size > 1)):
            groups[first[odd], size[odd]] = members.indices[slice(*members.indptr[odd : odd + 2])]
    if not groups:
        return form
    size, good = np.array(list(groups))[:, 1], np.concatenate(list(groups.values()))
    members = sparse.csr_array(
        (np.ones(len(good)), good, np.append(0, size.cumsum())), (len(size), goods)
    )
    pairs = members @ rows
    pairs.data //= 2
    pairs.eliminate_zeros()
    return form._replace(
        quantities=sparse.vstack([rows, pairs], format="csr"),
        need=np.append(form.need, np.zeros(len(size))),
        stock=np.append(form.stock, size // 2),
    )
