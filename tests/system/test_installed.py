"""escd as users get it: from the wheel, from a git URL, and as the compose file runs it."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import distributions

import grpc
import pytest

from escd_shared.stubs import archive_pb2 as pb
from escd_shared.tokens import COMMON_TOKEN_VARIABLES
from tests.lab.calls import Caller
from tests.support.api import BROKEN, HEALTHY, OBSERVABLES, Api, append, two_qubit_records
from tests.support.processes import ESCD, ROOT, environment, eventually, free_port, run_escd
from tests.support.programs import missing
from tests.support.receiver import Receiver


def compose_command():
    """The program that `.ci/run` installs, or else Docker's plugin. No engine is needed."""
    for command in ([ROOT / ".venv/compose/bin/docker-compose"], ["docker", "compose"]):
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([*command, "version"], capture_output=True, check=True)
            return command
    return missing("Docker Compose")


def compose_services(*files, **variables):
    command = [*compose_command(), "--env-file", "/dev/null"]
    command += [part for name in ("docker-compose.yml", *files) for part in ("-f", name)]
    output = subprocess.check_output(
        [*command, "config", "--format", "json"],
        cwd=ROOT,
        env=environment({"POSTGRES_PASSWORD": "unused"} | variables),
    )
    return json.loads(output)["services"]


def runs_to_a_signed_alarm(port):
    with Api(f"http://127.0.0.1:{port}") as api, Receiver() as receiver:
        secret = api.ready().subscribe(receiver.url)["secret"]
        # The demo starts with XXX above 0.9, so this bound is broken from the first record.
        api.register("m", "demo", [{"pauli": "XXX", "max": 0.2}], start="earliest")
        (event,) = eventually(lambda: receiver.verified(secret))
        assert event["data"]["suspects"][0]["side"] == "max"
        assert "<html" in api.get("/").text
        assert api.get("/docs").is_success


def is_free(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def test_compose_keeps_ports_on_loopback_and_data_in_volumes():
    plain, scaled = compose_services(), compose_services("docker-compose.postgres.yml")
    assert set(scaled) == {"lab", "verifier", "verifier-2", "postgres"}
    for service in (*plain.values(), *scaled.values()):
        assert {port["host_ip"] for port in service.get("ports", [])} <= {"127.0.0.1"}
        assert service["healthcheck"]["test"]
    volumes = {name: service["volumes"][0] for name, service in plain.items()}
    assert volumes["lab"]["source"] != volumes["verifier"]["source"]
    assert all(volumes[n]["target"] == plain[n]["environment"]["ESCD_DATA"] for n in plain)
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize("variable", COMMON_TOKEN_VARIABLES)
def test_any_one_token_reaches_both_services_under_compose(variable):
    for service in compose_services(**{variable: "secret"}).values():
        assert service["environment"]["ESCD_TOKEN"] == "secret"


@pytest.mark.parametrize("variable", ["ESCD_TOKEN", "ESCD_APPEND_TOKEN"])
def test_one_token_guards_and_opens_all_of_escd_up(variable, background, places, tmp_path):
    (tmp_path / "lab.toml").write_text("streams = []")
    (tmp_path / "shots.txt").write_text("0\n" * 100)
    up = background([*ESCD, "up", "--config", "lab.toml"], places | {variable: "secret"})
    eventually(lambda: "escd is up" in up.log.read_text())
    addresses = {key: places[key] for key in ("ESCD_URL", "ESCD_LAB")}
    commands = ["import shots.txt --bases Z --stream s", "streams", "export s.escd --stream s"]
    # The token of a role that is not the admin's deletes nothing.
    commands += ["delete s --yes"] if variable == "ESCD_TOKEN" else []
    for command in commands:
        refused = run_escd(*command.split(), env=addresses, cwd=tmp_path)
        assert refused.returncode and "token" in refused.stderr
        taken = run_escd(*command.split(), env=addresses | {"ESCD_TOKEN": "secret"}, cwd=tmp_path)
        assert taken.returncode == 0, taken.stderr


@pytest.mark.parametrize("store", ["sqlite", "postgres"])
def test_the_compose_commands_run_to_an_alarm(store, wheel_install, background, tmp_path, request):
    services = compose_services(*["docker-compose.postgres.yml"] * (store == "postgres"))
    services.pop("postgres", None)
    ports = {name: free_port() for name in services}
    database = request.getfixturevalue("postgres_url") if store == "postgres" else ""

    def outside(name, text):
        """What the container's network and volume would provide, moved to loopback and a folder."""
        own = services[name]["ports"][0]["target"]
        for inside, here in (
            ("lab:50051", f"127.0.0.1:{ports['lab']}"),
            (f"0.0.0.0:{own}", f"127.0.0.1:{ports[name]}"),
            (f"127.0.0.1:{own}", f"127.0.0.1:{ports[name]}"),
            ("/data", str(tmp_path / name)),
            ("postgresql://escd@postgres:5432/escd", database),
        ):
            text = text.replace(inside, here)
        return text

    def env_of(name):
        variables = {
            key: outside(name, text) for key, text in services[name]["environment"].items()
        }
        return variables | {"PATH": str(wheel_install / "bin")}

    def healthy(name):
        kind, *check = (outside(name, part) for part in services[name]["healthcheck"]["test"])
        assert kind == "CMD"
        result = subprocess.run(check, env=env_of(name), cwd=tmp_path, capture_output=True)
        return result.returncode == 0

    assert not any(map(healthy, services))
    processes = [background(services[name]["command"], env_of(name)) for name in services]
    eventually(lambda: all(map(healthy, services)), interval=1)
    runs_to_a_signed_alarm(ports[list(services)[-1]])
    for process in processes:
        process.terminate()
    assert [process.wait(30) for process in processes] == [0] * len(processes)


def test_a_git_url_installs_the_same_files_as_the_wheel(
    install, wheel_install, image_sources, tmp_path
):
    def files(home):
        (escd,) = distributions(name="escd", path=list(map(str, home.glob("lib/*/site-packages"))))
        # The command names its own interpreter, and direct_url.json where the install came from.
        return {
            str(file): file.read_binary().replace(bytes(home), b"")
            for file in escd.files
            if file.hash and file.name != "direct_url.json"
        }

    repository = shutil.copytree(image_sources, tmp_path / "repository")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "All"]):
        subprocess.run(["git", *command], cwd=repository, check=True)
    from_git = files(install(f"git+{repository.as_uri()}"))
    assert {"../../../bin/escd", "escd_lab/demo.toml"} <= from_git.keys()
    assert from_git == files(wheel_install)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda ending: ending.name)
def test_escd_up_runs_to_an_alarm_and_leaves_nothing_behind(ending, wheel_install, background):
    http, lab = free_port(), free_port()
    ports = ["--http-port", str(http), "--grpc-port", str(lab)]
    up = background([wheel_install / "bin/escd", "up", *ports])
    eventually(lambda: f"http://127.0.0.1:{http}/" in up.log.read_text())
    runs_to_a_signed_alarm(http)
    pasted = next(line for line in up.log.read_text().splitlines() if line.startswith("  curl"))
    reply = subprocess.check_output(pasted, shell=True, env=environment({"no_proxy": "*"}))
    assert json.loads(reply)["warnings"] == []

    if ending == signal.SIGINT or sys.platform == "linux":
        up.send_signal(ending)
        assert up.wait(30) == (0 if ending == signal.SIGINT else -ending)
        eventually(lambda: is_free(http) and is_free(lab))
    assert "Traceback" not in up.log.read_text()


def test_escd_up_names_a_taken_port_or_a_bad_config(tmp_path):
    (tmp_path / "lab.toml").write_text('[[streams]]\nname = "s"\nrat = 5\n')
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port, words in (
            (taken.getsockname()[1], "--http-port"),
            (free_port(), "streams[0].rat: unknown field"),
        ):
            ports = ["--http-port", port, "--grpc-port", free_port()]
            result = run_escd("up", "--config", "lab.toml", *ports, cwd=tmp_path)
            assert result.returncode == 1
            assert words in result.stderr
            assert "Traceback" not in result.stderr


def test_kernels_are_cached_though_the_install_and_home_are_read_only(wheel_install, tmp_path):
    (packages,) = wheel_install.glob("lib/*/site-packages")
    copy = shutil.copytree(
        packages / "escd_shared",
        tmp_path / "escd_shared",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Permissions do not stop root, but a file in the place of a folder does.
    (copy / "ensembles/__pycache__").touch()
    program = (
        "import numpy; from escd_shared.ensembles import joint;"
        "joint.draw(numpy.random.default_rng(), 1, 2);"
        "print(sum(joint._fill_symplectic.stats.cache_hits.values()))"
    )
    env = {"HOME": "/dev/null", "TMPDIR": str(tmp_path)}
    command = [wheel_install / "bin/python", "-c", program]
    hits = [int(subprocess.check_output(command, cwd=tmp_path, env=env)) for _ in range(2)]
    assert hits == [0, 1]


def test_help_the_client_and_the_verifier_import_only_what_they_need():
    for module, unwanted in (
        ("escd._commands", "numpy"),
        ("escd._client.client", "numba"),
        ("escd_verifier.service", "qiskit"),
    ):
        program = f"import sys, {module}; print({unwanted!r} in sys.modules)"
        assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


class Wiretap(grpc.GenericRpcHandler):
    """Passes any call on to a lab, and keeps all that the caller sent."""

    def __init__(self, lab):
        self.calls, self._channel = [], Caller(lab.address).channel

    def service(self, details):
        def relay(request, context):
            self.calls.append((details.method, tuple(details.invocation_metadata), request))
            replies = self._channel.unary_stream(details.method)(request)
            context.add_callback(replies.cancel)
            return replies

        return grpc.unary_stream_rpc_method_handler(relay)


def test_the_lab_hears_the_same_whatever_is_watched_and_found(service):
    lab = service("lab")
    append(lab, "s", two_qubit_records(1, (HEALTHY, 1000), (BROKEN, 1000)))

    def without_the_range(method, metadata, request):
        """Which records are asked for depends on how far the verifier has got."""
        if method.endswith("/Subscribe"):
            parsed = pb.SubscribeRequest.FromString(request)
            for field in ("start_index", "stop_index"):
                parsed.ClearField(field)
            request = parsed.SerializeToString()
        return method, metadata, request

    def alarms_and_calls(name, observables):
        tap = Wiretap(lab)
        server = grpc.server(ThreadPoolExecutor(8), [tap])
        address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        verifier = service("verifier", "--lab", address)
        with Api(verifier.url) as api:
            api.ready().register(name, "s", observables, start=0, on_alarm="track")
            alarms = api.until(name, cursor=2000)["alarm_count"]
            api.ok("POST", "/v1/streams/s/estimates", {"observables": observables})
        verifier.stop()
        server.stop(None).wait()
        return alarms, {without_the_range(*call) for call in tap.calls}

    alarms, calls = alarms_and_calls("broken", OBSERVABLES)
    assert alarms == 1
    assert alarms_and_calls("well", [{"purity": [1], "min": 0.6}]) == (0, calls)
    assert {method.rpartition("/")[2] for method, *_ in calls} == {"ListStreams", "Subscribe"}
