"""Every private name of networkx that we use. Without them, a graph is filled at once."""

from __future__ import annotations

from typing import Any

import networkx as nx

# The attributes in which a graph keeps its nodes and edges; a directed one has all four.
STORES = ("_node", "_adj", "_succ", "_pred")
_CACHE = "__networkx_cache__"


def has_known_layout(graph_class: Any) -> bool:
    """Whether an empty graph holds nothing but `STORES`, a cache and what is public."""
    held = vars(graph_class())
    expected = STORES if issubclass(graph_class, nx.DiGraph) else STORES[:2]
    return {name for name in held if name.startswith("_")} - {_CACHE} == set(expected)


def add_empty_cache(graph: Any) -> None:
    """For a graph made without its `__init__`; a networkx without the cache ignores it."""
    setattr(graph, _CACHE, {})


def forget_conversions(graph: Any, backend: str) -> None:
    """Detach the table in which networkx is about to keep, and later warn of, a conversion."""
    (getattr(graph, _CACHE, None) or {}).get("backends", {}).pop(backend, None)
