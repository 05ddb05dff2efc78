"""IBM's REST API on loopback, as far as qiskit-ibm-runtime uses it. The device is Manila."""

import json
import re
import threading
import time
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
import numpy as np
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.lab.sources.ibm.runs import HANG_UP

API_KEY = "the-account-secret"
RAN_FROM, RAN_TO = (datetime.fromtimestamp(second, UTC) for second in (1000, 1002))
UNITS_A_SECOND = 2.5
SHOTS = {"max_shots": 10}
"""Still listed, but no longer enforced."""


def crn(account):
    return f"crn:v1:bluemix:public:quantum-computing:us-east:a/{account}:1::"


@dataclass
class Job:
    id: str
    instance: str
    request: dict
    status: str = "Completed"
    reason: str | None = None
    reason_code: int | None = None
    seconds: float = 3
    """What it costs if it has run."""
    has_run: bool = True
    bill_is_pending: bool = False
    missing_rounds: int = 0
    listed: bool = True
    bill: str = "both"
    """What it gives: time, units (with the seconds in their details), both, bare units or none."""

    @property
    def program(self):
        return models.ParamsModel.model_validate(self.request["params"]).quantum_program

    @property
    def angles(self):
        return self.program.items[0].circuit_arguments.to_numpy()

    def summary(self):
        return {
            "id": self.id,
            "backend": self.request["backend"],
            "program": {"id": self.request["program_id"]},
            "tags": self.request["tags"],
            "session_id": self.request.get("session_id"),
            "state": {
                "status": self.status,
                "reason": self.reason,
                "reason_code": self.reason_code,
            },
        }

    def metrics(self):
        pending = self.bill_is_pending or self.status in ("Queued", "Running")
        seconds = self.seconds if self.has_run and not pending else 0
        usage = {"status": "pending" if pending else "complete"}
        if self.bill in ("time", "both"):
            usage["qpu_charge_time_seconds"] = seconds
        if self.bill in ("units", "both", "bare units"):
            usage["value"] = seconds * UNITS_A_SECOND
        if self.bill in ("units", "both"):
            usage["details"] = [{"metric": {"value": seconds}}]
        running = RAN_FROM.isoformat() if self.has_run else None
        return {"timestamps": {"running": running}, "usage": usage}

    def run_for(self, seconds):
        """IBM bills whole seconds, and cuts a job off at its limit."""
        self.seconds = min(round(seconds), self.request["cost"])
        if seconds > self.request["cost"]:
            self.status, self.reason, self.reason_code = "Cancelled", "Ran too long", 1305

    def results(self):
        program = self.program
        if self.angles.size:
            # A qubit's bit is 1 if it was measured in Z, which ties an outcome to its setting.
            in_z = [item.circuit_arguments.to_numpy()[:, 1::2] == 0 for item in program.items]
            in_z[-1] = in_z[-1][self.missing_rounds :]
            bits = [np.repeat(each[:, None], program.shots, 1) for each in in_z]
        else:
            sampler = StatevectorSampler(seed=np.random.default_rng(0))
            ran = sampler.run(program.circuits.to_python(), shots=program.shots).result()
            bits = [pub.data["c"].to_bool_array(order="little") for pub in ran]
        tensors = map(models.CompressedTensorModel.from_numpy, bits)
        return models.QuantumProgramResultModel(
            data=[{"results": {"c": tensor}, "metadata": {}} for tensor in tensors],
            metadata={"chunk_timing": [{"start": RAN_FROM, "stop": RAN_TO, "parts": []}]},
            passthrough_data=program.passthrough_data,
            semantic_role=program.semantic_role,
        ).model_dump(mode="json")


class MockApi(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.env = {
            "QISKIT_IBM_TOKEN": API_KEY,
            "QISKIT_IBM_URL": f"{self.url}/experimental",
            "IAM_URL": self.url,
            "GLOBAL_SEARCH_URL": self.url,
            "GLOBAL_CATALOG_URL": f"{self.url}/catalog",
        }
        self.instances = {crn("mine"): "mine", crn("other"): "other"}
        self.backends = ["ibm_mock", "ibm_spare"]
        self.mock_devices = ["mock_mock", "ibm_dummy"]
        self.price = None
        """The seconds that a job takes, from its sets of angles."""
        self.batch_life = 8 * 3600
        self.properties = _snapshot(FakeManilaV2.props_filename)
        self.jobs, self.batches, self.requests = [], [], []
        self.fates = []
        """For each next job, its fields, and `reply`: a status sent although it was accepted."""
        self.faults = defaultdict(list)
        """For a route, the statuses that its next requests get, with nothing done. None passes."""
        self.fault_text = ""
        self.filters_by_tag = True
        self.outage = None
        """A status that every request gets."""
        self.quota_is_used = False
        self.window = 0
        """The seconds in which it takes five submissions."""
        self.too_fast = 0
        self.tokens = set()
        self.bugs = []
        self._accepted_at = []
        self._lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def answer(self, method, target, headers, body):
        url = urlsplit(target)
        path = url.path.removeprefix("/experimental")
        named = re.fullmatch(r"(/(?:jobs|backends|sessions|catalog))/([^/]+)(.*)", path)
        route = f"{method} {named[1]}/*{named[3]}" if named else f"{method} {path}"
        with self._lock:
            self.requests.append(route)
            if self.outage is not None:
                return self.outage, "down"
            if self.faults[route] and (status := self.faults[route].pop(0)) is not None:
                return status, self.fault_text
            if route == "POST /identity/token":
                return self._token(parse_qs(body.decode())["apikey"][0])
            if headers["Authorization"].removeprefix("Bearer ") not in self.tokens:
                return 401, "the token has expired"
            given = json.loads(body) if body else parse_qs(url.query)
            return self._routed(route, named and named[2], headers["Service-CRN"], given)

    def _token(self, key):
        if key != API_KEY:
            return 400, {"errorMessage": f"Provided API key {key} could not be found."}
        now = int(time.time())
        token = jwt.encode({"iat": now, "exp": now + 3600, "n": len(self.requests)}, "k" * 32)
        self.tokens.add(token)
        return 200, {"access_token": token}

    def _routed(self, route, name, instance, given):
        if self.instances.get(instance) == "forbidden":
            return 403, "no access"
        visible = [job for job in self.jobs if job.instance == instance]
        if "/jobs/*" in route:
            job = next((job for job in visible if job.id == name), None)
            return (404, "no such job") if job is None else _about(job, route)
        match route:
            case "POST /v3/resources/search":
                rest = {"service_plan_unique_id": "plan", "doc": {"extensions": {"backends": []}}}
                items = [{"crn": key, "name": name} | rest for key, name in self.instances.items()]
                return 200, {"items": items}
            case "GET /catalog/*":
                return 200, {"metadata": {"pricing": {"type": "paid"}}}
            case "GET /backends":
                mocks = [{"name": name, "class": "mock"} for name in self.mock_devices]
                return 200, {"devices": [{"name": name} for name in self.backends] + mocks}
            case "GET /backends/*/configuration":
                return 200, _snapshot(FakeManilaV2.conf_filename) | {"backend_name": name} | SHOTS
            case "GET /backends/*/properties":
                return 200, self.properties
            case "GET /backends/*/status":
                return 200, {"state": True, "status": "active"}
            case "GET /instances/usage":
                return 200, {"usage_limit_reached": self.quota_is_used}
            case "POST /sessions":
                self.batches.append("open")
                return 200, {"id": str(len(self.batches))}
            case "GET /sessions/*":
                end = RAN_FROM + timedelta(seconds=self.batch_life)
                return 200, {
                    "mode": "batch",
                    "backend_name": "ibm_mock",
                    "max_ttl": self.batch_life,
                    "started_at": RAN_FROM.isoformat(),
                    "closed_at": str(end) if self.batches[int(name) - 1] == "expired" else None,
                }
            case "PATCH /sessions/*":
                if self.batches[int(name) - 1] == "open":
                    self.batches[int(name) - 1] = "closed"
                return 204, ""
            case "GET /jobs":
                tagged = [job for job in visible if job.request["tags"] == given["tags"]]
                found = tagged if self.filters_by_tag else visible
                found = [job.summary() for job in found if job.listed]
                found = found if given.get("sort") == ["ASC"] else found[::-1]
                return 200, {"jobs": found[: int(given["limit"][0])], "count": len(found)}
            case "POST /jobs":
                return self._accept(instance, given)
        raise NotImplementedError(route)

    def _accept(self, instance, request):
        if sum(at > time.monotonic() - self.window for at in self._accepted_at) >= 5:
            self.too_fast += 1
            return 429, "too many submissions"
        if (batch := request.get("session_id")) and self.batches[int(batch) - 1] == "expired":
            return 400, "Session has been closed."
        self._accepted_at.append(time.monotonic())
        fate = dict(self.fates.pop(0)) if self.fates else {}
        reply, is_last = fate.pop("reply", 200), fate.pop("then_its_batch_expires", False)
        job = self.add(instance, request, **fate)
        if self.price:
            job.run_for(self.price(len(job.angles)))
        if is_last:
            self.batches[int(batch) - 1] = "expired"
            for each in self.jobs:
                if each.status == "Queued" and each.request["session_id"] == batch:
                    each.status, each.reason = "Failed", "Session has been closed."
        return reply, {"id": job.id, "backend": request["backend"]} if reply == 200 else "failed"

    def add(self, instance, request, **fields):
        self.jobs.append(Job(f"job-{len(self.jobs)}", instance, request, **fields))
        return self.jobs[-1]


def _about(job, route):
    match route:
        case "GET /jobs/*":
            return 200, job.summary()
        case "GET /jobs/*/metrics":
            return 200, job.metrics()
        case "GET /jobs/*/results":
            return (200, job.results()) if job.status == "Completed" else (204, "")
        case "POST /jobs/*/cancel":
            if job.status not in ("Queued", "Running"):
                return 409, "the job has ended"
            job.status, job.has_run = "Cancelled", job.status == "Running"
            return 204, ""
    raise NotImplementedError(route)


def _snapshot(name):
    return json.loads(Path(FakeManilaV2.dirname, name).read_text())


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            status, content = self.server.answer(self.command, self.path, self.headers, body)
        except Exception as error:
            self.server.bugs.append(error)  # to the lab it would look like an outage
            raise
        if status != HANG_UP:
            text = (content if isinstance(content, str) else json.dumps(content)).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(text)))
            self.end_headers()
            self.wfile.write(text)

    do_POST = do_PATCH = do_GET

    def log_message(self, *_):
        pass
