"""The folder in which a sweep keeps its finished points."""

import hashlib
import inspect
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit.classical._start import Origin
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation.encodings._base import list_default_choices
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    get_content,
    get_diagnostics,
    get_start,
    has_chosen_sector,
)
from qpe_toolkit.storage._converter import Value
from qpe_toolkit.storage._stored_files import write_stored
from qpe_toolkit.workflows._point_fingerprint import (
    describe_operator,
    describe_problem,
    describe_sector,
    describe_structure,
)
from qpe_toolkit.workflows._stored import load_result, open_stored

#: A point's name depends on these options whatever their values, as it did in format version 1.
#: Any other option counts only where it differs from its default, so that adding one to the toolkit
#: renames no file. This list must never change.
_ALWAYS_NAMED = """
    precision confidence gap min_weight method taper energy_range time order steps ordering
    synthesis num_bits window shots trotter_error backend
"""


class SweepFolder:
    """Each point is a stored result, named for all that it depends on. None is ever replaced."""

    def __init__(self, folder: PathLike, options: dict[str, Any]) -> None:
        # A program that passed a default outright has files that are named for all it passed.
        hashes = compute_hash(_select_named_options(options)), compute_hash(options)
        self._option_hashes = list(dict.fromkeys(hashes))
        self._has_levels = "levels" in options
        self._folder = Path(folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"{folder}: cannot be made a folder: {error.strerror}") from None

    def keep_seed(self, fresh: int) -> int:
        """Return the seed of the folder's first sweep that was given none, or keep this one."""
        path = self._folder / "seed.json"
        if not path.exists():
            write_stored(path, "sweep seed", {"seed": fresh})
        try:
            with open_stored(path, "sweep seed") as stored:
                return require_integer("seed", stored.content["seed"], least=0)
        except FormatError as error:
            raise FormatError(f"{error}; delete it to start anew, or give a seed") from None

    def find_file(self, label: object, problem: Problem, seed: int) -> Path:
        """Return a point's file: the one that is there already, or else a new one."""
        structure = {"structure": describe_structure(as_hamiltonian(problem))}
        described = describe_operator(problem) if self._has_levels else describe_problem(problem)
        numbers = get_content(problem).quantum_numbers
        sector = {}
        if self._has_levels or numbers is not None:
            sector = {"sector": describe_sector(problem)}
        paths = self._name_files(label, described | structure | sector, seed)
        for path in paths:
            if path.exists():
                return path
        if self._has_levels or has_chosen_sector(problem):
            return paths[0]
        # Names of earlier releases leave out the sector that a file states, or the electrons too.
        for earlier in (described | structure, described):
            for path in self._name_files(label, earlier, seed):
                if path.exists() and _is_earlier_point(load_point(path), problem):
                    return path
        return paths[0]

    def _name_files(self, label: object, problem: Value, seed: int) -> list[Path]:
        stem = re.sub("[^A-Za-z0-9._]+", "_", str(label))[:60].lstrip(".")
        hashes = [compute_hash([options, problem, seed])[:16] for options in self._option_hashes]
        return [self._folder / f"{stem}-{text}.json" for text in hashes]


def _is_earlier_point(result: EnergyResult | LevelsResult | None, problem: Problem) -> bool:
    """Tell whether an earlier release stored a point, with the electrons that the problem has."""
    if not isinstance(result, EnergyResult) or result.ground_remarks is not None:
        return False
    # A point's name covers its state, unless the energy call chooses that by the electrons.
    if get_start(problem).origin is not Origin.PROVISIONAL:
        return True
    found = get_diagnostics(result.plan.problem)
    stated = as_hamiltonian(problem).electrons
    if stated is None:
        return found.electrons is None
    total = found.sharp_ones if found.electrons is None else found.electrons
    return total == sum(stated) and (len(stated) == 1 or found.spins in (None, stated))


def _select_named_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options on which a point's name depends."""
    defaults = list_default_choices() | {"levels": None}
    for name, parameter in inspect.signature(estimate_energy).parameters.items():
        defaults[name] = parameter.default
    return {
        name: option
        for name, option in options.items()
        if name in _ALWAYS_NAMED.split() or compute_hash(option) != compute_hash(defaults[name])
    }


def load_point(path: Path) -> EnergyResult | LevelsResult | None:
    """Return a point's result, or None if its file is missing or damaged and it has to be run."""
    try:
        result = load_result(path)
    except FormatError:
        return None
    return result if isinstance(result, EnergyResult | LevelsResult) else None


def compute_hash(settings: Any) -> str:
    """Return a hash that is the same in every process."""
    text = json.dumps(settings, sort_keys=True, default=_describe_setting)
    return hashlib.sha256(text.encode()).hexdigest()


def _describe_setting(setting: Any) -> Any:
    """Return what is hashed in the place of an object that JSON does not know."""
    if isinstance(setting, np.ndarray | np.generic):
        return setting.tolist()
    if isinstance(setting, BackendV2):
        return [setting.name, dict(setting.options.items()), _list_calibration(setting)]
    is_noise_model = hasattr(setting, "noise_instructions")
    if is_noise_model:
        # Each error of a noise model has a random id.
        return sorted(compute_hash({**error, "id": None}) for error in setting.to_dict()["errors"])
    if isinstance(setting, BaseSamplerV2):
        options = getattr(setting, "options", None)
        backend = Device.from_backend(setting).backend
        return [type(setting).__name__, backend, getattr(options, "__dict__", None)]
    # An address in memory differs from one process to the next.
    return re.sub(" at 0x[0-9a-f]+", "", repr(setting))


def _list_calibration(backend: BackendV2) -> list[tuple[str, tuple[int, ...], float, float]]:
    """Return the error and the duration of each gate, on each of its qubits."""
    calibration = []
    for name, by_qubits in backend.target.items():
        for qubits, properties in by_qubits.items():
            if qubits is not None and properties is not None:
                calibration.append((name, qubits, properties.error or 0, properties.duration or 0))
    return sorted(calibration)
