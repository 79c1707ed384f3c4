"""Seeded instances of every family.

A seed gives the same instance with the same versions of this package and of NumPy.
"""

from typing import Any

from pyomo_auction.registry import families as _families

_HOMES = {name: family for family in _families() for name in family.generator_names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_HOMES[name].generators, name)


def __dir__() -> list[str]:
    return __all__
