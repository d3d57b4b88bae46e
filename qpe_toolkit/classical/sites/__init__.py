"""Cheap approximations for sites with any number of levels: their start, and their cut-off."""
