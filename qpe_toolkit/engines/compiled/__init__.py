"""Inner loops that numba compiles. A job imports them only if it is long enough to gain by it."""
