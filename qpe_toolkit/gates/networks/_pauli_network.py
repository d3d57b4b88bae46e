"""Greedy synthesis of a Pauli network, which maps each term in turn to a single qubit.

Clifford operations are added until a term has Pauli weight 1, and its evolution is then a rotation
of one qubit. No gate is undone between terms, so each serves many. Terms change places only where
they commute.

References:
    - T. Goubault de Brugière and S. Martiel, *Faster and shorter synthesis of Hamiltonian
      simulation circuits*, arXiv:2404.03280.
"""

import itertools

import numpy as np

from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.networks._cliffords import (
    AXES,
    GeneralisedCX,
    Operation,
    Rotation,
    X,
    Z,
)

#: To bound the work for each gate, the search looks ahead by this many terms at most.
_LOOKAHEAD = 320
#: For the same reason, it scores the gates on only about this many pairs of qubits.
_PAIRS = 24
#: And it takes those pairs from among so many qubits of each term.
_QUBITS_PER_TERM = 12

_GATES = list(itertools.product(AXES, repeat=2))
#: The gates that keep strings of Z as they are: CX, in its two directions.
_CX_ONLY = np.array([gate in ((Z, X), (X, Z)) for gate in _GATES])


def _tabulate_gates() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate what each gate does to the Paulis a and b of its qubits, which are coded 4a + b.

    Returns:
        The new a, the new b and the change of the Pauli weight, each with a row for each gate.
    """
    a, b = np.divmod(np.arange(16), 4)
    new_a = np.empty((len(_GATES), 16), dtype=np.uint8)
    new_b = np.empty_like(new_a)
    for gate, (axis_a, axis_b) in enumerate(_GATES):
        # A Pauli is multiplied by its qubit's axis where the other anticommutes with its own axis.
        new_a[gate] = np.where((b > 0) & (b != axis_b), a ^ axis_a, a)
        new_b[gate] = np.where((a > 0) & (a != axis_a), b ^ axis_b, b)
    weight_change = (new_a > 0).astype(np.intp) + (new_b > 0) - (a > 0) - (b > 0)
    return new_a, new_b, weight_change


_NEW_A, _NEW_B, _WEIGHT_CHANGE = _tabulate_gates()
#: For each code and gate, 1 if the gate lowers the Pauli weight.
_LIGHTER = (_WEIGHT_CHANGE.T < 0).astype(float)
#: For each code and gate, 1 if the gate raises the Pauli weight.
_HEAVIER = (_WEIGHT_CHANGE.T > 0).astype(float)


def find_pauli_network(
    terms: Terms, first: int = 0, *, seed: int = 0, cx_only: bool = False
) -> list[Operation]:
    """Return a network with a rotation for every term. Its Clifford operations are not undone.

    Args:
        terms: The terms, in the order in which they act.
        first: The number of the first term.
        seed: With 0 the search is deterministic. Any other value adds noise to its scores, to find
            another network.
        cx_only: Whether to use CX alone, which suffices for strings of Z.
    """
    rng = np.random.default_rng(seed) if seed else None
    search = _GreedySearch(terms, first, rng, cx_only)
    while search.refill():
        search.advance()
    return search.ops


class _GreedySearch:
    """The state of the search for one network.

    The columns of ``_letters`` are Pauli strings in the present Clifford frame: first the images of
    each qubit's X and Z, and then the terms that are loaded. Of each of those terms, ``_rows`` has
    the place in the whole list, and ``_is_pending`` says whether it still awaits its rotation.
    """

    def __init__(
        self, terms: Terms, first: int, rng: np.random.Generator | None, cx_only: bool
    ) -> None:
        self.ops: list[Operation] = []
        self._terms = terms
        self._first = first
        self._rng = rng
        self._cx_only = cx_only
        self._num_loaded = 0
        self._frame_columns = 2 * terms.num_qubits
        identity = np.eye(terms.num_qubits, dtype=np.uint8)
        self._letters = np.hstack([X * identity, Z * identity])
        self._rows = np.zeros(0, dtype=np.intp)
        self._is_pending = np.zeros(0, dtype=bool)
        # The score for lowering a term's Pauli weight by 1. It is largest for the lightest terms.
        self._gain = -np.diff(np.maximum(np.arange(-1, terms.num_qubits + 2), 0.5) ** -1.5)

    def refill(self) -> bool:
        """Drop the terms that are done and take in the next. Tell whether any are left."""
        frame, loaded = np.hsplit(self._letters, [self._frame_columns])
        room = _LOOKAHEAD - int(self._is_pending.sum())
        end = min(len(self._terms), self._num_loaded + room)
        new = self._terms[self._num_loaded : end]
        # A string's image is the product of those of its X and Z factors: a sum over GF(2).
        bits = np.hstack([new.x, new.z]).T.astype(np.float32)
        x = ((frame & 1) @ bits % 2).astype(np.uint8)
        z = ((frame >> 1) @ bits % 2).astype(np.uint8)
        images = Terms(x, z, new.coeffs).letters
        self._letters = np.hstack([frame, loaded[:, self._is_pending], images])
        new_rows = np.arange(self._num_loaded, end)
        self._rows = np.concatenate([self._rows[self._is_pending], new_rows])
        self._is_pending = np.ones(len(self._rows), dtype=bool)
        self._num_loaded = end
        return len(self._rows) > 0

    def advance(self) -> None:
        """Add operations until the pending terms are done, or half of them if more are to come.

        The front layer holds the terms that anticommute with no earlier pending term.
        """
        terms = self._terms[self._rows]
        loaded = self._letters[:, self._frame_columns :]
        must_precede = np.triu(terms.anticommutes(terms), 1)
        blockers = must_precede.sum(axis=0)
        weights = (loaded > 0).sum(axis=0)
        refill_at = _LOOKAHEAD // 2 if self._num_loaded < len(self._terms) else 0
        pending = np.flatnonzero(self._is_pending)
        while len(pending) > refill_at:
            front = pending[blockers[pending] == 0]
            # A term that must wait for many others counts for less.
            urgency = (1 + 0.3 * blockers[pending]) ** -2.0
            lightest = weights[front].min()
            while lightest > 1:
                nearest = np.flatnonzero((weights[pending] == lightest) & (blockers[pending] == 0))
                a, b, gate = self._choose_gate(pending, urgency, weights[pending], nearest)
                weights += self._apply_gate(a, b, gate)
                lightest = weights[front].min()
            for column in front[weights[front] == 1]:
                qubit = int(loaded[:, column].argmax())
                term = self._first + int(self._rows[column])
                self.ops.append(Rotation(qubit, int(loaded[qubit, column]), term))
                self._is_pending[column] = False
                blockers -= must_precede[column]
            pending = np.flatnonzero(self._is_pending)

    def _apply_gate(self, a: int, b: int, gate: int) -> np.ndarray:
        """Add a gate on the qubits a and b, and return the change of each loaded term's weight."""
        axis_a, axis_b = _GATES[gate]
        self.ops.append(GeneralisedCX(a, axis_a, b, axis_b))
        codes = 4 * self._letters[a] + self._letters[b]
        self._letters[a] = _NEW_A[gate][codes]
        self._letters[b] = _NEW_B[gate][codes]
        return _WEIGHT_CHANGE[gate][codes[self._frame_columns :]]

    def _choose_gate(
        self, pending: np.ndarray, urgency: np.ndarray, weights: np.ndarray, nearest: np.ndarray
    ) -> tuple[int, int, int]:
        """Return the two qubits and the index of the next gate.

        It must lower the weight of one of the ``nearest`` terms, the lightest in the front layer.
        Among such gates, it has the best score over all the terms that are ``pending``.
        """
        letters = self._letters[:, self._frame_columns + pending]
        pairs: dict[tuple[int, int], None] = {}
        for column in nearest:
            support = np.flatnonzero(letters[:, column]).tolist()
            pairs.update(dict.fromkeys(itertools.combinations(support[:_QUBITS_PER_TERM], 2)))
            if len(pairs) >= _PAIRS:
                break
        a, b = np.array(list(pairs)).T
        # Each pair of qubits has its own 16 bins, one for each code.
        bins = (4 * letters[a] + letters[b]) + 16 * np.arange(len(a))[:, None]
        scores = _sum_by_code(bins, urgency * self._gain[weights]) @ _LIGHTER
        scores -= _sum_by_code(bins, urgency * self._gain[weights + 1]) @ _HEAVIER
        if self._rng is not None:
            scores += 0.1 * self._gain[weights[nearest[0]]] * self._rng.normal(size=scores.shape)
        is_useful = _sum_by_code(bins[:, nearest], None) @ _LIGHTER > 0
        if self._cx_only:
            is_useful &= _CX_ONLY
        best = int(np.where(is_useful, scores, -np.inf).argmax())
        pair, gate = divmod(best, len(_GATES))
        return int(a[pair]), int(b[pair]), gate


def _sum_by_code(bins: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
    """For each pair of qubits and each code, add up the terms' scores, or else count the terms."""
    if scores is not None:
        scores = np.repeat(scores[None], len(bins), axis=0).ravel()
    return np.bincount(bins.ravel(), scores, 16 * len(bins)).reshape(-1, 16)
