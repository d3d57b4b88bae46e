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

_GATES = list(itertools.product(AXES, repeat=2))
#: The gates that keep strings of Z as they are: CX, in its two directions.
_CX_ONLY = np.array([gate in ((Z, X), (X, Z)) for gate in _GATES])


def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate each gate on two Paulis, coded 4a + b: the new Paulis, and the change of weight."""
    a, b = np.divmod(np.arange(16), 4)
    new_a = np.array([a ^ p * ((b > 0) & (b != q)) for p, q in _GATES], dtype=np.uint8)
    new_b = np.array([b ^ q * ((a > 0) & (a != p)) for p, q in _GATES], dtype=np.uint8)
    return new_a, new_b, (new_a > 0).astype(np.intp) + (new_b > 0) - (a > 0) - (b > 0)


_NEW_A, _NEW_B, _CHANGE = _tables()
_LIGHTER, _HEAVIER = (_CHANGE.T < 0).astype(float), (_CHANGE.T > 0).astype(float)


def pauli_network(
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
    search = _GreedySearch(terms, first, np.random.default_rng(seed) if seed else None, cx_only)
    while search.refill():
        search.advance()
    return search.ops


class _GreedySearch:
    """The state of the search for one network.

    The columns of ``_letters`` are Pauli strings in the present Clifford frame: first the images of
    each qubit's X and Z, and then the pending terms.
    """

    def __init__(
        self, terms: Terms, first: int, rng: np.random.Generator | None, cx_only: bool
    ) -> None:
        self.ops: list[Operation] = []
        self._terms, self._first, self._rng, self._cx_only = terms, first, rng, cx_only
        self._loaded, self._offset = 0, 2 * terms.num_qubits
        identity = np.eye(terms.num_qubits, dtype=np.uint8)
        self._letters = np.hstack([X * identity, Z * identity])
        self._rows, self._open = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool)
        # The score for lowering a term's Pauli weight by 1. It is largest for the lightest terms.
        self._gain = -np.diff(np.maximum(np.arange(-1, terms.num_qubits + 2), 0.5) ** -1.5)

    def refill(self) -> bool:
        """Drop the terms that are done and take in the next. Tell whether any are left."""
        frame, pending = np.hsplit(self._letters, [self._offset])
        end = min(len(self._terms), self._loaded + _LOOKAHEAD - int(self._open.sum()))
        new = self._terms[self._loaded : end]
        bits = np.hstack([new.x, new.z]).T.astype(np.float32)
        x, z = (((frame >> shift & 1) @ bits % 2).astype(np.uint8) for shift in (0, 1))
        images = Terms(x, z, new.coeffs).letters
        self._letters = np.hstack([frame, pending[:, self._open], images])
        self._rows = np.concatenate([self._rows[self._open], np.arange(self._loaded, end)])
        self._open, self._loaded = np.ones(len(self._rows), dtype=bool), end
        return bool(len(self._rows))

    def advance(self) -> None:
        """Add operations until the pending terms are done, or half of them if more are to come.

        The front layer holds the terms that anticommute with no earlier pending term.
        """
        terms, pending = self._terms[self._rows], self._letters[:, self._offset :]
        blocks = np.triu(terms.anticommutes(terms), 1)
        blockers, weights = blocks.sum(axis=0), (pending > 0).sum(axis=0)
        enough = _LOOKAHEAD // 2 if self._loaded < len(self._terms) else 0
        while len(left := np.flatnonzero(self._open)) > enough:
            front = left[blockers[left] == 0]
            urgency = (1 + 0.3 * blockers[left]) ** -2.0
            while (lightest := weights[front].min()) > 1:
                nearest = np.flatnonzero((weights[left] == lightest) & (blockers[left] == 0))
                a, b, gate = self._best_gate(left, urgency, weights[left], nearest)
                codes = 4 * self._letters[a] + self._letters[b]
                self._letters[a], self._letters[b] = _NEW_A[gate][codes], _NEW_B[gate][codes]
                weights += _CHANGE[gate][codes[self._offset :]]
                self.ops.append(GeneralisedCX(a, _GATES[gate][0], b, _GATES[gate][1]))
            for column in front[weights[front] == 1]:
                qubit = int(pending[:, column].argmax())
                term = self._first + int(self._rows[column])
                self.ops.append(Rotation(qubit, int(pending[qubit, column]), term))
                self._open[column] = False
                blockers -= blocks[column]

    def _best_gate(
        self, left: np.ndarray, urgency: np.ndarray, weights: np.ndarray, nearest: np.ndarray
    ) -> tuple[int, int, int]:
        """Return the two qubits and the index of the next gate.

        It must lower the weight of one of the ``nearest`` terms, the lightest in the front layer.
        Among such gates, it has the best score over all the terms that are ``left``.
        """
        pending = self._letters[:, self._offset + left]
        pairs: dict[tuple[int, int], None] = {}
        for column in nearest:
            support = np.flatnonzero(pending[:, column]).tolist()
            pairs.update(dict.fromkeys(itertools.combinations(support[:12], 2)))
            if len(pairs) >= _PAIRS:
                break
        a, b = np.array(list(pairs)).T
        codes = (4 * pending[a] + pending[b]) + 16 * np.arange(len(a))[:, None]

        def tally(places: np.ndarray, values: np.ndarray | None) -> np.ndarray:
            spread = None if values is None else np.repeat(values[None], len(a), axis=0).ravel()
            return np.bincount(places.ravel(), spread, 16 * len(a)).reshape(-1, 16)

        scores = tally(codes, urgency * self._gain[weights]) @ _LIGHTER
        scores -= tally(codes, urgency * self._gain[weights + 1]) @ _HEAVIER
        if self._rng is not None:
            scores += 0.1 * self._gain[weights[nearest[0]]] * self._rng.normal(size=scores.shape)
        useful = tally(codes[:, nearest], None) @ _LIGHTER > 0
        if self._cx_only:
            useful &= _CX_ONLY
        pair, gate = divmod(int(np.where(useful, scores, -np.inf).argmax()), len(_GATES))
        return int(a[pair]), int(b[pair]), gate
