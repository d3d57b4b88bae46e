"""Electronic integrals, the Hartree-Fock determinant and the Jordan-Wigner mapping."""
