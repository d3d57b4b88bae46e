"""Means in a thermal state, by quantum Metropolis sampling."""
