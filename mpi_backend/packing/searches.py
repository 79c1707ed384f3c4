"""Chooses the search for integer winners, and loads its kernels, which a relaxation never needs."""

from __future__ import annotations

from typing import Any


def search_class(*, sharded: bool) -> Any:
    if sharded:
        from mpi_backend.packing.sharded.search import ShardedSearch

        return ShardedSearch
    from mpi_backend.packing.winners.search import WinnerSearch

    return WinnerSearch
