"""What follows from a model's matrix alone, kept for as long as the matrix stays the same."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")


class Derived:
    """Nothing in here may be modified, or refer to a model: later solves share it."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self._known: dict[str, tuple[bytes, Any]] = {}

    @classmethod
    def of(cls, arrays: tuple[np.ndarray, ...], columns: int, last: Derived | None) -> Derived:
        """For a matrix with these CSR arrays; the `last` one, if its matrix is equal."""
        if last and last.matrix.shape[1] == columns:
            before = last.matrix.data, last.matrix.indices, last.matrix.indptr
            if all(map(np.array_equal, arrays, before)):
                return last
        return cls(sparse.csr_array(arrays, (len(arrays[2]) - 1, columns)))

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
