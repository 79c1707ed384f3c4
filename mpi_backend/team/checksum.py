"""A checksum that runs at the speed of memory, for matrices that take little longer to solve."""

import numpy as np

from mpi_backend.compiling import kernel


@kernel
def checksum(words: np.ndarray) -> np.uint64:
    """Each 32-bit word counts with an odd weight of its own, so any one change shows."""
    total = np.uint64(0)
    for k in range(len(words)):
        weight = np.uint32(np.uint32(k) * np.uint32(0x9E3779B1))
        weight = np.uint32((weight ^ (weight >> np.uint32(15))) | np.uint32(1))
        total += np.uint64(words[k]) * np.uint64(weight)
    return total
