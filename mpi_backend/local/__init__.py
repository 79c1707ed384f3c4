"""The option `ranks`: a pool of MPI ranks on this host, which a plain process starts and feeds."""
