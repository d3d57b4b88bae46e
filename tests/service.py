"""A stand-in for IBM's service. The backend, the sampler and the jobs are the runtime's own."""

import copy
from types import SimpleNamespace

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import IBMBackend, RuntimeJobNotFound, RuntimeJobV2
from qiskit_ibm_runtime.fake_provider import FakeHanoiV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

TOKEN = "s3cret-t0ken"


class Service:
    """Runs jobs without noise. They stay in ``state``, and ``trouble`` is raised on submitting."""

    is_local = False

    def __init__(self):
        self.submitted, self.state, self.trouble, self.takes_job = {}, "COMPLETED", None, True
        self._fake = FakeHanoiV2()

    def __call__(self):
        return self

    def saved_accounts(self):
        return {"default": {"token": TOKEN}}

    def backend(self, name):
        if name != "ibm_standin":
            raise LookupError(f"No backend matches the criteria for {TOKEN}.")
        configuration = self._fake.configuration()
        configuration.backend_name = name
        return IBMBackend(configuration, self, self)

    def backend_properties(self, name, **_):
        return copy.deepcopy(self._fake.properties().to_dict())

    def _run(self, program_id, options, inputs, **_):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program = converter.decoder(converter.model(**inputs))[0]
        validate_isa_circuits([item.circuit for item in program.items], self._fake.target)
        if self.takes_job:
            job_id = f"job{len(self.submitted)}"
            self.submitted[job_id] = SimpleNamespace(
                program=program, inputs=inputs["quantum_program"], tags=options["job_tags"]
            )
        if self.trouble:
            raise self.trouble
        return self.job(job_id)

    def job(self, job_id):
        if job_id not in self.submitted:
            raise RuntimeJobNotFound(f"Job not found: {job_id}")
        return RuntimeJobV2(None, self, job_id, "executor", self)

    def jobs(self, job_tags):
        return [self.job(key) for key, job in self.submitted.items() if job_tags[0] in job.tags]

    def job_get(self, job_id, **_):
        state = self.state.pop(0) if isinstance(self.state, list) else self.state
        return {"state": {"status": state, "reason": f"a cable fell out; Bearer {TOKEN}"}}

    def job_results(self, job_id):
        job, items = self.submitted[job_id], []
        circuits = [item.circuit for item in job.program.items]
        for own in SamplerV2(seed=1).run(circuits, shots=job.program.shots).result():
            ((name, bits),) = own.data.items()
            packed = CompressedTensorModel.from_numpy(bits.to_bool_array(order="little"))
            items.append({"results": {name: packed}, "metadata": {}})
        return schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=job.inputs["passthrough_data"],
            semantic_role=job.inputs["semantic_role"],
        ).model_dump_json()
