"""The kinds of Hamiltonian. One line here lets a new kind be stored, under its name."""

from qpe_toolkit._listings import Listing

KINDS = Listing(
    "qpe_toolkit.hamiltonians",
    {
        "pauli sum": ("_base:PauliSum", "Pauli terms in a given order"),
        "matrix": ("_matrix:HermitianMatrix", "a dense matrix"),
        "sparse matrix": ("_sparse_matrix:SparseMatrix", "a large matrix, by its entries"),
        "electronic": ("electronic._hamiltonian:ElectronicHamiltonian", "integrals of electrons"),
        "sites": (
            "sites._hamiltonian:SiteHamiltonian",
            "local terms of spins, bosons and fermions",
        ),
        "mapped": ("_mapped:MappedHamiltonian", "another kind, in another mapping of its fermions"),
        "tapered": ("_tapered:TaperedHamiltonian", "another kind, less a qubit for each symmetry"),
        "oracles": ("oracles._oracle_matrix:CircuitOracles", "a sparse matrix, by two circuits"),
        "banded": ("oracles._banded:Banded", "a sparse matrix with constant bands"),
    },
)
