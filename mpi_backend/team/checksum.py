"""A checksum that runs at the speed of memory, for matrices that take little longer to solve."""

import numpy as np

from mpi_backend.jit import helper, kernel, uint64
from mpi_backend.jit.lanes import WIDTH, prefetch

# Words of 8 bytes that are read together: sixteen cache lines.
LINE_WORDS = 128
# Such lines; reading so many covers the latency of memory.
_LINES_AHEAD = 2
# It is odd, and 2^64 over the golden ratio.
_MULTIPLIER = 0x9E3779B97F4A7C15


@helper
def _mix(word: int) -> int:
    """One to one, so that any one change shows. The shifts carry high bits down."""
    product = (word ^ (word >> uint64(32))) * uint64(_MULTIPLIER)
    return product ^ (product >> uint64(29))


@kernel
def checksum(lines: np.ndarray) -> int:
    """Of rows of uint64. Each word is mixed with its place alone, so the sum is vectorised."""
    total, place, length = uint64(0), uint64(0), lines.shape[1]
    for k in range(len(lines)):
        line = lines[k]
        for at in range(0, length, WIDTH):
            prefetch(lines, (k + _LINES_AHEAD) * length + at)
        for at in range(length):
            total, place = total + _mix(line[at] + place), place + uint64(_MULTIPLIER)
    return total
