import json
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from escd_core import limits as core_limits
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared.records import Shape
from escd_verifier import limits
from escd_verifier.store import monitors, open_store
from tests.support import born
from tests.support.api import OBSERVABLES, Api, append, describe
from tests.support.processes import eventually, free_port, run_escd

JSON = {"content-type": "application/json"}


def refusal(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


def monitor(stream, *observables):
    return {"name": "m", "stream": stream, "observables": list(observables) or OBSERVABLES}


@pytest.mark.parametrize(
    ("observable", "field", "cure"),
    [
        ({"matrix": [[1, 2], [3, 1]], "qubits": [0], "max": 1}, "matrix", "conjugate"),
        ({"pauli": "XX", "max": float("nan")}, "max", "finite"),
        ({"terms": [["XX", float("inf")]], "max": 0}, "terms[0]", "finite"),
        ({"pauli": "X2", "max": 0}, "pauli", "use 0 to 1"),
        ({"pauli": "XXX", "max": 0}, "pauli", "a letter for each"),
        ({"pauli": "XX", "min": 0.5, "max": 0}, "min", "swap"),
        ({"pauli": "XX", "min": 1.5}, "min", "Choose a bound in between"),
        ({"pauli": "XX", "max": 1}, "max", "Narrow"),
        ({"pauli": "XX", "maxx": 0}, "maxx", "spelling"),
    ],
)
def test_a_bad_observable_names_field_and_cure(api, stream, observable, field, cure):
    body = json.dumps(monitor(stream, observable))
    found = refusal(api.post("/v1/monitors", content=body, headers=JSON), 422)
    assert found["field"] == f"observables[0].{field}"
    assert cure in found["detail"]
    assert api.everything("/v1/monitors") == []


def test_an_unknown_stream_lists_the_known_ones(api, stream):
    found = refusal(api.post("/v1/monitors", json=monitor("nowhere")), 422)
    assert found["field"] == "stream"
    assert stream in found["detail"]


def test_a_duplicate_name_leaves_the_first_monitor_alone(api, stream):
    api.register("m", stream, alpha=0.01)
    assert refusal(api.post("/v1/monitors", json=monitor(stream)), 409)["field"] == "name"
    assert api.monitor("m")["alpha"] == 0.01


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b'{"name": ', 400, "not valid JSON"),
        (b"\xff\xff\xfd", 400, "not valid JSON"),
        (b"[]", 422, "object"),
        (b"", 422, "required"),
        (b'{"name": "a", "name": "b"}', 422, "twice"),
        (b'{"\\ud800": 1}', 422, ""),
        (b'{"name": "\\ud800"}', 422, "name"),
        (b'{"name": "a\\u0000"}', 422, "control"),
        (b'{"alpha": ' + b"9" * 5000 + b"}", 400, "not valid JSON"),
        (b"[" * 100_000, 400, "nested"),
    ],
    ids=range(10),
)
def test_a_malformed_body_is_a_clear_refusal(api, body, status, words):
    assert words in refusal(api.post("/v1/monitors", content=body, headers=JSON), status)["detail"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_as_windows_saves_it_is_read(api, stream, encoding):
    text = json.dumps(monitor(stream) | {"name": '[[[[[[[[[[[[[[[[[[é\\"'}, ensure_ascii=False)
    reply = api.post("/v1/monitors", content=text.encode(encoding), headers=JSON)
    assert reply.json()["name"] == '[[[[[[[[[[[[[[[[[[é\\"'


def test_other_errors_are_problem_documents_too(api):
    refusal(api.get("/v1/nothing"), 404)
    refusal(api.put("/v1/monitors"), 405)
    refusal(api.get("/v1/monitors/a%00b"), 400)
    assert refusal(api.get("/v1/alarms?limit=0"), 422)["field"] == "limit"
    assert refusal(api.get("/v1/alarms?cursor=x"), 422)["field"] == "cursor"


@pytest.mark.release
def test_limits_are_reachable_and_refusals_fit_under_a_memory_cap(service, lab, name):
    append(lab, name, born.product_records(np.random.default_rng(1), [[0, 0, 1]] * 100, 200))
    cap = "import os, resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20,) * 2)"
    prefix = [sys.executable, "-c", f"{cap}; os.execv(sys.argv[1], sys.argv[1:])"]
    verifier = service("verifier", "--lab", lab.address, prefix=prefix)
    api = Api(verifier.url).ready()

    def attempt(*observables):
        return api.post("/v1/monitors", json=monitor(name, *observables))

    paulis = [{"pauli": f"X{i % 100}", "max": 0.5} for i in range(core_limits.OBSERVABLES + 1)]
    terms = [
        [f"X{i % 50} Y{50 + i // 50 % 40} Z{90 + i // 2000 % 10} ".replace("X", "XYZ"[i % 3]), 1]
        for i in range(core_limits.TERMS + 1)
    ]
    assert "50000" in refusal(attempt(*paulis), 422)["detail"]
    assert "limit is 100000" in refusal(attempt({"terms": terms, "max": 0}), 422)["detail"]
    huge = {"matrix": [[0]] * 2048, "qubits": list(range(11)), "max": 0}
    assert "limit is 10 qubits" in refusal(attempt(huge), 422)["detail"]
    for filler in (b"[],", b"0,", b'"",'):
        bomb = b"[" + filler * (limits.BODY_BYTES // 3 - 2) + b"0]"
        found = refusal(api.post("/v1/monitors", content=bomb, headers=JSON), 413)
        assert "the limit" in found["detail"]
    endless = (b" " * (1 << 20) for _ in range((limits.BODY_BYTES >> 20) + 1))
    refusal(api.post("/v1/monitors", content=endless, headers=JSON), 413)

    matrix = np.diag(np.arange(1024.0)).tolist()
    api.register("paulis", name, paulis[1:], start=0)
    api.register("terms", name, [{"terms": terms[1:], "max": 1000}], start=0)
    api.register("matrix", name, [{"matrix": matrix, "qubits": list(range(10)), "max": 9}], start=0)
    for each in ("paulis", "terms", "matrix"):
        api.until(each, cursor=200, status="watching")


@pytest.mark.release
def test_the_number_of_monitors_is_limited(service, lab, stream, tmp_path):
    monitor = {"stream": stream, "observables": OBSERVABLES[:1]}
    place = monitors.StartPosition("0", describe(lab, stream).uuid, 0)
    described = monitors.Description.of_built(Monitor(MonitorSpec(**monitor), Shape(2)))
    with closing(open_store(str(tmp_path), "filler")) as database:
        for name in (f"m{number}" for number in range(1, limits.MONITORS)):
            spec = MonitorSpec(name=name, **monitor)
            monitors.register(database, name, spec, json.dumps(monitor), described, place, [])
    api = Api(service("verifier", "--lab", lab.address, data=tmp_path).url).ready()
    api.register("last", **monitor)
    found = refusal(api.post("/v1/monitors", json=monitor | {"name": "one more"}), 409)
    assert "limit" in found["detail"]

    def cursors():
        return [each["cursor"] for each in api.everything("/v1/monitors", limit=300)]

    eventually(lambda: cursors() == [1000] * limits.MONITORS, interval=1)


@pytest.mark.release
def test_schemathesis_finds_no_crash_and_no_undocumented_reply(service, lab, stream, tmp_path):
    # Only the webhook made here is pinged, and the allow-list refuses generated hosts.
    verifier = service("verifier", "--lab", lab.address, "--webhook-allow", "localhost")
    with Api(verifier.url) as api, socket.create_server(("127.0.0.1", 0)) as own:
        api.ready().register("m", stream, start=0)
        webhook = api.subscribe(f"http://localhost:{own.getsockname()[1]}/")["id"]
        for path, name in (("monitors", "m"), ("streams", stream)):
            known = f'"path.name" = "{name}", "path.id" = "{webhook}", "body.stream" = "{stream}"'
            (tmp_path / "schemathesis.toml").write_text(f"parameters = {{ {known} }}")
            result = subprocess.run(
                [
                    *(Path(sys.executable).with_name("st"), "run", f"{verifier.url}/openapi.json"),
                    *("--seed=1", "--max-examples=10", "--phases=coverage,fuzzing", "--no-color"),
                    "--checks=not_a_server_error,status_code_conformance,"
                    "content_type_conformance,response_schema_conformance",
                    "--exclude-method=DELETE",
                    f"--{'include' if path == 'streams' else 'exclude'}-path-regex=streams",
                    "--suppress-health-check=all",
                ],
                capture_output=True,
                text=True,
                cwd=tmp_path,
            )
            assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in verifier.log


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--listen", "8000"], "HOST:PORT"),
        (["--listen", "0.0.0.0:8000"], "--token"),
        (["--data", "mysql://host/db"], "postgresql://"),
        (["--tls-cert", "missing.pem"], "--tls-key"),
        (["--webhook-allow", "http://x/"], "no host name"),
    ],
)
def test_a_bad_flag_is_one_line(arguments, words, tmp_path, lab):
    usual = ["--data", tmp_path, "--listen", f"127.0.0.1:{free_port()}", "--lab", lab.address]
    result = run_escd("verifier", *usual, *arguments)
    assert result.returncode == 2
    assert words in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_port_or_folder_in_use_is_one_line(verifier, lab, tmp_path):
    for data, listen, words in (
        (tmp_path, verifier.address, "already in use"),
        (verifier.data, f"127.0.0.1:{free_port()}", "another process is using the data folder"),
    ):
        result = run_escd("verifier", "--data", data, "--listen", listen, "--lab", lab.address)
        assert result.returncode == 1
        assert words in result.stderr
        assert len(result.stderr.splitlines()) == 1
