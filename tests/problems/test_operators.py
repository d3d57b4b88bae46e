"""`Problem.operators` against dense ladder operators, in every order of the qubits."""

import itertools

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests import dense, symmetries

BLOCKED = np.array([[0, 1], [2, 3]])
INTERLEAVED = np.array([[0, 2], [1, 3]])
MATRIX = np.array([[0.3, 0.2 - 0.7j], [1.1j, -0.4]])


def list_creators(qubits):
    return [[symmetries.creation(qubits.size, mode) for mode in row] for row in qubits]


def build_dimer(qubits, hopping=-1.0, field=0.0):
    """The Hubbard dimer with an exchange term, which shows which qubits are α."""
    up, down = list_creators(qubits)
    hops = sum(hopping * c[0] @ c[1].T for c in (up, down))
    pair_hop = 0.3 * up[0] @ down[0] @ down[1].T @ up[1].T
    matrix = hops + pair_hop + (hops + pair_hop).conj().T
    for site in range(2):
        matrix += 4 * up[site] @ up[site].T @ down[site] @ down[site].T
        matrix += field * (up[site] @ up[site].T - down[site] @ down[site].T)
    return SparsePauliOp.from_operator(matrix)


def assert_is(operator, matrix):
    assert isinstance(operator, SparsePauliOp)
    np.testing.assert_allclose(dense.matrix(operator), matrix, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "qubits"),
    [
        (lambda: qt.example("h2"), BLOCKED),
        (lambda: qt.models.hubbard(2), BLOCKED),
        (lambda: qt.Problem(build_dimer(BLOCKED)), BLOCKED),
        (lambda: qt.Problem(build_dimer(INTERLEAVED)), INTERLEAVED),
        (lambda: qt.Problem(build_dimer(INTERLEAVED, field=0.2), electrons=2), INTERLEAVED),
        (lambda: qt.Problem(build_dimer(INTERLEAVED, hopping=1j)), INTERLEAVED),
    ],
)
def test_operators_of_electrons(make, qubits):
    operators = make().operators
    creators = list_creators(qubits)
    for (row, spin), orbital in itertools.product(enumerate(["alpha", "beta"]), range(2)):
        creator = creators[row][orbital]
        assert_is(operators.create(orbital, spin), creator)
        assert_is(operators.annihilate(orbital, spin), creator.T)
        assert_is(operators.number(orbital, spin), creator @ creator.T)
    alpha, beta = (np.einsum("pq,pij,qkj->ik", MATRIX, row, row) for row in creators)
    assert_is(operators.one_body(MATRIX), alpha + beta)
    assert_is(operators.one_body(MATRIX, "beta"), beta)
    assert_is(operators.one_body([MATRIX, 2 * MATRIX]), alpha + 2 * beta)
    assert_is(operators.number(), symmetries.number(4, range(4)))

    up, down = creators
    raising = [up[site] @ down[site].T for site in range(2)]
    assert_is(operators.spin("+", 1), raising[1])
    total = sum(raising)
    components = [(total + total.T) / 2, (total - total.T) / 2j]
    components.append((total @ total.T - total.T @ total) / 2)
    for axis, component in zip("xyz", components, strict=True):
        assert_is(operators.spin(axis), component)
    assert_is(operators.spin_squared, sum(part @ part for part in components))


def test_operators_of_spins():
    operators = qt.models.ising(3).operators
    assert_is(operators.spin("z", 0), dense.pauli("IIZ") / 2)
    assert_is(operators.spin("y", 2), dense.pauli("YII") / 2)
    assert_is(operators.spin("-", 0), np.kron(np.eye(4), [[0, 0], [1, 0]]))
    assert_is(operators.spin_squared, symmetries.spin_squared(3))


@pytest.mark.parametrize(
    "make", [lambda: qt.example("h4"), lambda: qt.models.hubbard(3, electrons=(2, 1))]
)
def test_a_tapered_operator_has_the_means_of_the_whole_one(make, tmp_path):
    problem = make()
    qt.taper(problem).save(tmp_path / "tapered.json")
    tapered = qt.load(tmp_path / "tapered.json")
    assert tapered.num_qubits < problem.num_qubits
    size = problem.num_qubits // 2
    matrix = np.random.default_rng(1).normal(size=(size, size))
    means = []
    for posed in problem, tapered:
        # The evolution entangles the start, and keeps it in its sector.
        state = dense.exact(posed.hamiltonian, 0.9) @ Statevector(posed.initial_state).data
        operators = posed.operators
        observables = [operators.number(1, "beta"), operators.projected.one_body(matrix)]
        observables += [operators.spin_squared, operators.convert(problem.hamiltonian)]
        means.append([np.vdot(state, dense.matrix(part) @ state) for part in observables])
    np.testing.assert_allclose(*means, atol=1e-9)


def test_spins_are_tapered_by_a_string_of_x():
    chain = qt.models.ising(3)
    tapered = qt.taper(chain, "++-")
    assert tapered.num_qubits == 2
    means = []
    for posed, start in (chain, Statevector.from_label("++-")), (tapered, tapered.initial_state):
        state = dense.exact(posed.hamiltonian, 0.9) @ Statevector(start).data
        operators = posed.operators
        observables = [operators.spin("x", 0), operators.convert(SparsePauliOp("IZY"))]
        means.append([np.vdot(state, dense.matrix(part) @ state) for part in observables])
    assert np.abs(means[0]).min() > 0.01
    np.testing.assert_allclose(*means, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "build", "message"),
    [
        (lambda: qt.models.ising(2), lambda o: o.number(0, "alpha"), "hold no electrons"),
        (lambda: qt.models.ising(2), lambda o: o.spin("z", 2), "site must be at most 1"),
        (lambda: qt.models.ising(2), lambda o: o.spin("w", 0), "axis must be one of"),
        (lambda: qt.example("h2"), lambda o: o.annihilate(0), "needs a spin"),
        (lambda: qt.example("h2"), lambda o: o.create(-1, "beta"), "orbital must be at least 0"),
        (lambda: qt.example("h2"), lambda o: o.one_body(np.eye(4)), "must have the shape"),
        (lambda: qt.example("h2"), lambda o: o.dipole, "no dipole integrals"),
        (lambda: qt.example("h2"), lambda o: o.convert(SparsePauliOp("Z")), "has 1 qubits"),
        (lambda: qt.taper(qt.example("h2")), lambda o: o.create(0, "beta"), "leads out of"),
        (lambda: qt.taper(qt.example("h2")), lambda o: o.one_body(MATRIX), "leads out of"),
        (lambda: qt.Problem(np.eye(3)), lambda o: o.spin("z", 0), "no spins or orbitals"),
        (lambda: qt.Problem(SparsePauliOp("XZX")), lambda o: o.spin_squared, "strings of fermions"),
    ],
)
def test_what_makes_no_sense_is_refused(make, build, message):
    with pytest.raises(ValueError, match=message):
        build(make().operators)


@pytest.mark.slow
def test_unrestricted_orbitals_need_their_overlaps():
    from pyscf import gto, scf

    mole = gto.M(atom="H 0 0 0; H 0 0 1.3; H 0 0 2.7", basis="sto-3g", spin=1, verbose=0)
    field = scf.UHF(mole).run()
    problem = qt.molecule(field)
    with pytest.raises(ValueError, match="needs their overlaps"):
        _ = problem.operators.spin_squared
    alpha, beta = field.mo_coeff
    squared = problem.operators.spin_squared_from_overlaps(alpha.T @ field.get_ovlp() @ beta)
    assert field.spin_square()[0] > 0.9
    mean = Statevector(problem.initial_state).expectation_value(squared)
    assert mean == pytest.approx(field.spin_square()[0])
    levels = np.linalg.eigvalsh(dense.matrix(squared))
    assert set(levels.round(8)) == {0, 0.75, 2, 3.75}


@pytest.mark.slow
def test_a_tapered_molecule_has_the_mean_of_its_dipole():
    problem = qt.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1)
    means = [
        [Statevector(posed.initial_state).expectation_value(part) for part in dipole]
        for posed in (problem, qt.taper(problem))
        for dipole in [posed.operators.projected.dipole]
    ]
    assert abs(means[0][2]) > 1
    np.testing.assert_allclose(*means, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("qubits", [BLOCKED, INTERLEAVED])
def test_operators_of_other_packages_name_orbitals(qubits):
    import ffsim
    import openfermion

    operators = qt.Problem(build_dimer(qubits)).operators
    up, down = list_creators(qubits)
    expected = 2j * down[0] @ up[1].T
    assert_is(operators.convert(openfermion.FermionOperator("1^ 2", 2j)), expected)
    hop = ffsim.FermionOperator({(ffsim.cre_b(0), ffsim.des_a(1)): 2j})
    assert_is(operators.convert(hop), expected)
    assert_is(operators.convert(openfermion.MajoranaOperator((2,))), down[0] + down[0].T)
    as_qubit = operators.convert(openfermion.FermionOperator("1^"), interleaved=False)
    assert_is(as_qubit, symmetries.creation(4, 1))
    squared = operators.convert(openfermion.s_squared_operator(2))
    assert_is(squared, dense.matrix(operators.spin_squared))
    hermitian = MATRIX + MATRIX.conj().T
    molecular = ffsim.MolecularHamiltonian(hermitian, np.zeros((2, 2, 2, 2)))
    assert_is(operators.convert(molecular), dense.matrix(operators.one_body(hermitian)))
    with pytest.raises(ValueError, match="only 4 spin orbitals"):
        operators.convert(openfermion.FermionOperator("4^"))


@pytest.mark.slow
def test_modes_without_a_spin():
    import openfermion

    pairing = openfermion.FermionOperator("0^ 1^") + openfermion.FermionOperator("1^ 2")
    operators = qt.Problem(pairing + openfermion.hermitian_conjugated(pairing)).operators
    assert_is(operators.create(2), symmetries.creation(3, 2))
    with pytest.raises(ValueError, match="no definite spin"):
        _ = operators.spin_squared
