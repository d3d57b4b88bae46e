"""A stand-in for IBM's servers, with an account of two instances.

The service, its backends, samplers and jobs are the runtime's own. Only the client that would
send their requests is replaced, and the call that lists the account's instances.
"""

import functools
import json
import os
from pathlib import Path
from types import SimpleNamespace

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeHanoiV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

TOKEN = "s3cret-t0ken"
#: The device of each instance. A new service is on the last one, and so not on ibm_standin's.
DEVICES = {"free": "ibm_standin", "paid": "ibm_second"}
CRNS = {name: f"crn:v1:bluemix:public:quantum-computing:us-east:a/1:{name}::" for name in DEVICES}


@functools.cache
def _fake():
    return FakeHanoiV2()


def _fakes_file(name):
    return json.loads(Path(_fake().dirname, name).read_text())


class Crash(BaseException):
    """Stands for the end of the process, which no handler of errors sees."""


class Service:
    """Runs jobs without noise.

    Attributes:
        submitted: The jobs by id.
        state: That of every job, or a list of the states that it goes through.
        reason: What is said of a job's state.
        trouble: Is raised on submitting. The job arrives all the same if ``takes_job``.
        usage: What each instance says of its usage.
        down: The names of the instances that do not answer, and "list" for their list.
        crashes_at: The number of the job, from 0, for which waiting raises `Crash`.
        on_arrival: Is called with the tags of each job that is sent, before anything else happens.
    """

    def __init__(self, monkeypatch, folder):
        self.submitted, self.state, self.trouble, self.takes_job = {}, "COMPLETED", None, True
        self.reason = {"reason": f"a cable fell out; Bearer {TOKEN}"}
        self.usage, self.down = {}, set()
        self.crashes_at = None
        self.on_arrival = lambda tags: None
        for name in [name for name in os.environ if name.startswith("QISKIT_IBM_")]:
            monkeypatch.delenv(name)
        for name, value in {
            "accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE": str(folder / "account.json"),
            "accounts.account.Account.list_instances": lambda _: self._instances(),
            "qiskit_runtime_service.RuntimeClient": lambda params: _Client(self, params.instance),
        }.items():
            monkeypatch.setattr(f"qiskit_ibm_runtime.{name}", value)
        monkeypatch.setattr("requests.Session.send", _no_network)
        self.save_account("auto")

    def save_account(self, instance):
        QiskitRuntimeService.save_account(token=TOKEN, instance=instance, overwrite=True)

    def backend(self, name):
        return QiskitRuntimeService().backend(name)

    def _instances(self):
        if "list" in self.down:
            raise ConnectionError("no list today")
        return [
            {"crn": crn, "name": name, "plan": name, "pricing_type": name, "tags": []}
            for name, crn in CRNS.items()
        ]


def _no_network(*_, **__):
    raise SystemExit("a test tried to reach the network")


def _draw_twirls(item, seed):
    """Return the angles of a twirled circuit's random forms, and the bits that they flip."""
    if not hasattr(item, "samplex"):
        return {}
    item.samplex.finalize()
    return dict(item.samplex.sample({}, num_randomizations=item.shape[0], rng=seed))


class _Client:
    """Like the real one, it sees the devices and jobs of one instance."""

    def __init__(self, service, instance):
        self._service, self._instance = service, instance
        self._name = {crn: name for name, crn in CRNS.items()}.get(instance)

    def _answer(self):
        if self._name in self._service.down:
            raise RequestsApiError(f"503 Service Unavailable for {TOKEN}", 503)

    def _jobs(self):
        self._answer()
        return {key: j for key, j in self._service.submitted.items() if j.instance == self._name}

    def list_backends(self, include_mocks=False):
        return [{"name": DEVICES[self._name]}]

    def backend_configuration(self, backend_name, **_):
        return _fakes_file(_fake().conf_filename) | {"backend_name": backend_name}

    def backend_properties(self, backend_name, **_):
        return _fakes_file(_fake().props_filename)

    def backend_status(self, backend_name):
        names = {"backend_name": backend_name, "backend_version": "1", "status_msg": "active"}
        return {**names, "operational": True, "pending_jobs": 0}

    def cloud_usage(self):
        self._answer()
        return dict(self._service.usage)

    def program_run(self, backend_name, params, job_tags, max_execution_time, **_):
        service, job_id = self._service, f"job{len(self._service.submitted)}"
        service.on_arrival(job_tags)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        program = converter.decoder(converter.model(**params))[0]
        validate_isa_circuits([item.circuit for item in program.items], _fake().target)
        if service.takes_job:
            service.submitted[job_id] = SimpleNamespace(
                instance=self._name,
                program=program,
                inputs=params["quantum_program"],
                tags=job_tags,
                limit=max_execution_time,
            )
        if service.trouble:
            raise service.trouble
        return {"id": job_id, "backend": backend_name}

    def _described(self, job_id):
        return {"id": job_id, "backend": DEVICES[self._name], "program": {"id": "executor"}}

    def jobs_get(self, job_tags, **_):
        found = [key for key, job in self._jobs().items() if set(job_tags) <= set(job.tags)]
        return {"jobs": list(map(self._described, found)), "count": len(found)}

    def job_get(self, job_id, **_):
        if job_id not in self._jobs():
            raise RequestsApiError(f"Job not found: {job_id}", 404)
        if job_id == f"job{self._service.crashes_at}":
            raise Crash
        state = self._service.state
        state = state.pop(0) if isinstance(state, list) else state
        return {**self._described(job_id), "state": {"status": state, **self._service.reason}}

    def job_results(self, job_id):
        if self._service.state in ("FAILED", "CANCELLED"):
            return ""
        job, items = self._jobs()[job_id], []
        twirls = [_draw_twirls(item, seed) for seed, item in enumerate(job.program.items)]
        pubs = [
            (item.circuit, drawn.pop("parameter_values", None))
            for item, drawn in zip(job.program.items, twirls, strict=True)
        ]
        results = SamplerV2(seed=1).run(pubs, shots=job.program.shots).result()
        for result, flips in zip(results, twirls, strict=True):
            ((name, bits),) = result.data.items()
            arrays = {name: bits.to_bool_array(order="little"), **flips}
            packed = {key: CompressedTensorModel.from_numpy(array) for key, array in arrays.items()}
            items.append({"results": packed, "metadata": {}})
        return schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=job.inputs["passthrough_data"],
            semantic_role=job.inputs["semantic_role"],
        ).model_dump_json()
