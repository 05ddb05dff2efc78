"""Stands in for IBM's service, sampler and batch. Nothing here touches a network."""

from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

SAVED_TOKEN = "the-saved-account-secret"
RAN_FROM, RAN_TO = (datetime.fromtimestamp(second, UTC) for second in (1000, 1002))


class Job:
    """Each qubit's bit is 1 if it was measured in Z, which ties an outcome to its setting."""

    def __init__(self, name, tag, angles, shots, fate, mode):
        self.name, self.tag, self.angles, self.shots = name, tag, angles, shots
        self.fate, self.mode = fate, mode

    def job_id(self):
        return self.name

    def status(self):
        if isinstance(self.fate, Exception):
            raise self.fate
        return "DONE" if self.fate in ("EMPTY", "SHORT") else self.fate

    def error_message(self):
        return f"the fridge warmed up (account {SAVED_TOKEN})"

    def cancel(self):
        self.fate = "CANCELLED"

    def result(self):
        if self.fate == "EMPTY":
            return None
        in_z = self.angles[self.fate == "SHORT" :, 1::2] == 0
        bits = BitArray.from_bool_array(np.repeat(in_z[:, None], self.shots, 1), order="little")
        timing = SimpleNamespace(chunk_timing=[SimpleNamespace(start=RAN_FROM, stop=RAN_TO)])
        return PrimitiveResult([SamplerPubResult(DataBin(c=bits))], {"executor": timing})


class Cloud:
    """`fates` holds, for each next job, a status, EMPTY, SHORT, or a function run on submit."""

    def __init__(self, monkeypatch):
        self.accepted, self.fates, self.batches, self.logins = [], [], [], []
        self.login_error = None
        self.unlisted_for = 0

        def service(**options):
            self.logins.append(options)
            if self.login_error:
                raise self.login_error
            return self

        service.saved_accounts = lambda: {"default": {"token": SAVED_TOKEN}}
        monkeypatch.setattr(runtime, "QiskitRuntimeService", service)
        monkeypatch.setattr(runtime, "Sampler", self.sampler)
        monkeypatch.setattr(runtime, "Batch", self.batch)

    def backend(self, _name, instance):
        return FakeManilaV2()

    def job(self, job_id):
        for job in self.accepted:
            if job.name == job_id:
                return job
        raise RuntimeJobNotFound(job_id)

    def jobs(self, job_tags, limit):
        self.unlisted_for -= 1
        return [job for job in self.accepted if [job.tag] == job_tags and self.unlisted_for < 0]

    @contextmanager
    def batch(self, _backend):
        self.batches.append("open")
        yield len(self.batches)
        self.batches[-1] = "closed"

    def sampler(self, mode):
        options = runtime.SamplerOptions()

        def run(pubs, shots):
            ((_circuit, angles),) = pubs
            (tag,) = options.environment.job_tags
            fate = self.fates.pop(0) if self.fates else "DONE"
            job = Job(f"job-{len(self.accepted)}", tag, angles, shots, "DONE", mode)
            self.accepted.append(job)
            if callable(fate):
                fate()
            else:
                job.fate = fate
            return job

        return SimpleNamespace(options=options, run=run)
