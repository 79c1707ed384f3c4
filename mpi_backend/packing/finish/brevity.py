"""When a problem is so small that HiGHS would be done before our kernels are even loaded."""

from __future__ import annotations

from typing import Any

from mpi_backend.jit import policy
from mpi_backend.jit.policy import Policy
from mpi_backend.options import Options
from mpi_backend.packing import kernels, tuning, weighted
from mpi_backend.packing.standard import StandardForm
from mpi_backend.packing.winners import ejection, tree
from mpi_backend.team import Team

# HiGHS's seconds in brief solves so far; a loop of them also repays loading.
_spent = [0.0]


def is_brief(form: StandardForm, options: Options, team: Team) -> bool:
    if options.finish == "none" or options.sharded or team.size > 1:
        return False
    small = policy.is_small(0 if len(form.price) <= tuning.FEW_BIDS else form.quantities.nnz)
    return Policy.never or (small and not repays_loading(form))


def repays_loading(form: StandardForm, seconds: float = 0.0) -> bool:
    """Whether compiled code is at hand, or in the cache and worth loading. Compiling never is."""
    # A kernel that stands for those which this kind of problem needs.
    relaxations, searches = (weighted.iterate, kernels.iterate), (ejection._anneal, tree._explore)
    typical: Any = (searches if form.integer.any() else relaxations)[form.is_unit]
    if Policy.never or typical.compiled is not None:
        return not Policy.never
    return _spent[0] + seconds > tuning.BRIEF_SECONDS and typical.is_cached


def charge(seconds: float) -> None:
    _spent[0] += seconds
