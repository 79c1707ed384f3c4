"""What HiGHS does for us: an exact relaxation on a working set, and the proof of a core."""
