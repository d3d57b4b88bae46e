"""Fit the time signals of several Trotter step lengths together, and extrapolate to length 0.

Time is counted in applications of the U with the longest step. A level's *angle* is what it turns
by in that time, so it rises with the energy.
"""
