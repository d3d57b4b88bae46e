"""Outcomes from a Gauss quadrature of the circuit's own unitary, with a bound on its error."""
