"""Hamiltonians as files hold them, and the ways in which such files are saved and damaged."""

import gzip
import io
import json

import numpy as np
import scipy.io
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp


def random_pairs(rng):
    """Labels with coefficients of eight digits, which every notation keeps."""
    size = int(rng.integers(1, 6))
    labels = ["".join(rng.choice(list("IXYZ"), size)) for _ in range(rng.integers(1, 9))]
    labels.insert(rng.integers(len(labels)), "Y" * size)
    return [(label, float(f"{rng.normal():.4f}1") * 2.0 ** rng.integers(-3, 9)) for label in labels]


def factors(label, between=" "):
    return between.join(f"{p}{k}" for k, p in enumerate(reversed(label)) if p != "I")


def _rows(row, header=""):
    return lambda pairs: header + "".join(row(label, c) + "\n" for label, c in pairs)


def _comma(number):
    return f"{number:.10f}".replace(".", ",")


def _openfermion(pairs):
    return " +\n".join(f"{complex(c)} [{factors(label)}]" for label, c in pairs) + "\n"


def _expression(pairs, between=" "):
    terms = (
        f"{'-' if c < 0 else '+'} {abs(c)}*{factors(label, '*')}".rstrip("*") for label, c in pairs
    )
    return between.join(terms).removeprefix("+ ") + "\n"


NOTATIONS = {
    "number first": _rows(lambda label, c: f"{c} {label}"),
    "label first": _rows(lambda label, c: f"{label} {c}"),
    "typed": _rows(
        lambda label, c: f"  {c:+}   {label.lower()}  # a term\n".replace("-", "−"), "# H\n\n"
    ),
    "decimal commas": _rows(lambda label, c: f"{label} {_comma(c)}"),
    "named qubits": _rows(lambda label, c: f"{c} {factors(label) or 'I'}"),
    "openfermion": _openfermion,
    "openfermion's file": lambda pairs: "QubitOperator:\n" + _openfermion(pairs),
    "expression": _expression,
    "expression on lines": lambda pairs: "H = " + _expression(pairs, "\n    "),
    "printed": lambda pairs: str(SparsePauliOp.from_list(pairs)),
    "to_list": lambda pairs: str(SparsePauliOp.from_list(pairs).to_list()),
    "csv": _rows(lambda label, c: f"{label},{c}"),
    "csv with header": _rows(lambda label, c: f'{c},"{label}"', "coefficient,pauli\n"),
    "csv with semicolons": _rows(lambda label, c: f"{label};{_comma(c)}", "Term;Wert\n"),
    "csv with quoted commas": _rows(lambda label, c: f'{label},"{_comma(c)}"'),
    "csv with parts": _rows(lambda label, c: f"7,{label},0.0,{c},ok", ",label,imag,real,note\n"),
    "json": json.dumps,
    "json on lines": lambda pairs: json.dumps([pair[::-1] for pair in pairs], indent=1),
    "json records": lambda pairs: json.dumps(
        {"paulis": [{"coeff": {"imag": 0, "real": c}, "label": label} for label, c in pairs]}
    ),
    "json columns": lambda pairs: json.dumps(
        {"coeffs": [c for _, c in pairs], "labels": [label for label, _ in pairs]}
    ),
}


def in_memory(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def _sparse(kind):
    return lambda m: in_memory(scipy.sparse.save_npz, scipy.sparse.coo_array(m).asformat(kind))


def _market(layout, **options):
    return lambda m: in_memory(scipy.io.mmwrite, layout(m), **options).decode()


MATRICES = {
    "npy": lambda m: in_memory(np.save, m),
    "npy by columns": lambda m: in_memory(np.save, np.asfortranarray(m)),
    "npy big-endian": lambda m: in_memory(np.save, m.astype(m.dtype.newbyteorder(">"))),
    "npz": lambda m: in_memory(np.savez, m),
    "npz with more": lambda m: in_memory(np.savez_compressed, H=m, psi=m[0]),
    **{f"npz {kind}": _sparse(kind) for kind in ("csr", "csc", "coo", "dia", "bsr")},
    "market dense": _market(np.asarray),
    "market dense general": _market(np.asarray, symmetry="general"),
    "market sparse": _market(scipy.sparse.coo_array),
    "market sparse general": _market(scipy.sparse.coo_array, symmetry="general"),
}


def random_matrix(rng):
    size = rng.integers(2, 7)
    parts = rng.normal(size=(2, size, size)) * (rng.random((size, size)) < 0.6) + np.eye(size)
    matrix = parts[0] + 1j * parts[1] if rng.random() < 0.6 else parts[0]
    return matrix + matrix.conj().T


TITLE = "Größe: H2 at 0.74 Å, 6-31G*/STO-3G basis\n"
SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: (TITLE + text).replace("−", "–").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "pasted": lambda text: text.replace(" ", "\u00a0").replace("-", "−").encode(),
    "title": lambda text: ("Hamiltonian\n===========\n\n" + text).encode(),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "gzip of utf-16": lambda text: gzip.compress((TITLE + text).encode("utf-16")),
}
_INSERTS = [*"0123456789.,;-+*/()[]{}\"'ejXYZI \n\t\0&=", "nan", "e999", "99999999999999999999"]


def damaged(data, rng):
    """Cut a file, or lose, double, flip or insert some of its bytes."""
    for _ in range(rng.integers(1, 4)):
        i = rng.integers(len(data) + 1)
        j = i + rng.integers(1, 12)
        middle = (b"", data[i:j] * 2, rng.bytes(1) + data[i + 1 : j], None)[rng.integers(4)]
        if middle is None:
            middle = _INSERTS[rng.integers(len(_INSERTS))].encode() + data[i:j]
        data = data[:i] if rng.random() < 0.1 else data[:i] + middle + data[j:]
    return data
