"""What follows from a model's matrix alone, kept for as long as the matrix stays the same."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Derived:
    """Nothing in here may be modified, or refer to a model: later solves share it."""

    def __init__(self, matrix: Any, terms: Sequence[np.ndarray] = ()) -> None:
        """`terms` are the arrays that the matrix was assembled from."""
        self.matrix, self._terms = matrix, terms
        self._known: dict[str, tuple[bytes, Any]] = {}

    def is_made_of(self, terms: Sequence[np.ndarray]) -> bool:
        return len(terms) == len(self._terms) and all(map(np.array_equal, terms, self._terms))

    def get(self, name: str, compute: Callable[[], T], key: bytes = b"") -> T:
        """`key` must hold all that the result depends on besides the matrix."""
        known = self._known.get(name)
        if known is None or known[0] != key:
            known = self._known[name] = key, compute()
        return known[1]

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T

    @cached_property
    def absolute(self) -> Derived:
        return Derived(abs(self.matrix))

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (self.matrix,)
