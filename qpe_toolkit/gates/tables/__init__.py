"""Look-up tables and arithmetic, in Toffoli gates, Clifford gates and measurements."""
