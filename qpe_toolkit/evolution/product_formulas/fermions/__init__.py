"""Product formulas for fermions, made of rotations of the orbitals and diagonal interactions."""
