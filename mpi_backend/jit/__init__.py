"""Hot loops, written once and run as plain Python or compiled. Only this package knows Numba."""

from mpi_backend.jit.kernels import allocating_kernel, helper, kernel
from mpi_backend.jit.scalars import int64, row, uint32, uint64

__all__ = ["allocating_kernel", "helper", "int64", "kernel", "row", "uint32", "uint64"]
