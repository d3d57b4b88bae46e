"""Run an experiment on any backend, with a record from which its counts can be analysed later."""

from collections.abc import Callable

from qpe_toolkit._checks import Seed, make_random_generator
from qpe_toolkit._counts import Outcome
from qpe_toolkit._files import PathLike
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines._choice import BackendLike, choose_engine
from qpe_toolkit.engines.hardware._engine import PaidDevice
from qpe_toolkit.engines.hardware._recorder import Recorder
from qpe_toolkit.storage._converter import Value


def run(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
    describe: Callable[[], Value],
    aim: Aim,
    mitigation: Mitigation = NO_MITIGATION,
) -> Outcome:
    """Run an experiment on any backend, and wait for it.

    Args:
        experiment: What to run.
        shots: The shots of each circuit.
        backend: Where to run it.
        seed: Fixes the shots of a simulation.
        record: A new file for the job's record. A paid job gets one even if this is None.
        describe: Gives what the record must hold for its counts to be analysed later.
        aim: What that analysis can resolve.
        mitigation: What a noisy backend is to do against its errors.
    """
    rng = make_random_generator(seed)
    recorder = Recorder(record, describe)
    engine = choose_engine(backend, recorder, seeded=seed is not None).mitigate(mitigation)
    outcome = engine.run_experiment(experiment, shots, rng, aim)
    recorder.keep_outcome(outcome, experiment)
    return outcome


def start(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    seed: Seed,
    record: PathLike,
    describe: Callable[[], Value],
    aim: Aim,
    mitigation: Mitigation = NO_MITIGATION,
) -> None:
    """Do as `run`, but leave a paid job in its queue. Any other would end with the process."""
    rng = make_random_generator(seed)
    recorder = Recorder(record, describe)
    engine = choose_engine(backend, recorder, seeded=seed is not None).mitigate(mitigation)
    if isinstance(engine, PaidDevice):
        engine.submit_experiment(experiment, shots)
    else:
        recorder.keep_outcome(engine.run_experiment(experiment, shots, rng, aim), experiment)
