"""A checksum that runs at the speed of memory, for matrices that take little longer to solve."""

import numpy as np

from mpi_backend.jit import helper, kernel, uint64
from mpi_backend.jit.lanes import prefetch

# Words of 8 bytes in a cache line.
LINE_WORDS = 8
# Cache lines; reading so many covers the latency of memory.
_LINES_AHEAD = 32


@helper
def _mix(state: int, word: int) -> int:
    """One to one in each argument, so that any one change shows."""
    # The odd multiplier is 2^64 over the golden ratio; rotating carries its high bits down.
    product = (state ^ word) * uint64(0x9E3779B97F4A7C15)
    return (product << uint64(29)) | (product >> uint64(35))


@kernel
def checksum(lines: np.ndarray) -> int:
    """Of rows of uint64. Each column has a state of its own, so that none waits for another."""
    a = b = c = d = e = f = g = h = total = uint64(1)
    for k in range(len(lines)):
        prefetch(lines, (k + _LINES_AHEAD) * LINE_WORDS)
        line = lines[k]
        a, b, c, d = _mix(a, line[0]), _mix(b, line[1]), _mix(c, line[2]), _mix(d, line[3])
        e, f, g, h = _mix(e, line[4]), _mix(f, line[5]), _mix(g, line[6]), _mix(h, line[7])
    for state in (a, b, c, d, e, f, g, h):
        total = _mix(total, state)
    return total
