"""A text or a list in the place of a flag would pass for True."""

from functools import partial

import pytest

import qpe_toolkit as qt
from tests import dense


@pytest.mark.parametrize(
    ("build", "flag"),
    [
        (partial(qt.qft_circuit, 2), "inverse"),
        (partial(qt.qft_circuit, 2), "swaps"),
        (partial(qt.pauli_rotation, "XZ", 0.3), "controlled"),
        (partial(qt.layer_circuit, dense.H1[:1], 0.3), "controlled"),
        (partial(qt.qpe_circuit, qt.Trotter(dense.H1, 0.3), 2), "measure"),
    ],
)
def test_a_flag_is_a_truth_value(build, flag):
    assert build(**{flag: 1}) == build(**{flag: True}) != build(**{flag: 0})
    for value in "False", (False, False), 2:
        with pytest.raises(TypeError, match=f"{flag} must be True or False"):
            build(**{flag: value})
