"""Sectors of chosen quantum numbers: their operators, their states and their dimensions."""
