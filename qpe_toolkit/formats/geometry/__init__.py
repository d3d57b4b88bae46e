"""The reader of molecular geometries. It understands each line and column, or refuses it."""
