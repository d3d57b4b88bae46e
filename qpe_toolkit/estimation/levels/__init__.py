"""The lowest levels of a sector, with their gaps and their degeneracies."""
