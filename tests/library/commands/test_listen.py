import json
import signal
import subprocess
from datetime import UTC, datetime

import httpx
import pytest
from standardwebhooks import Webhook

from tests.support.processes import ESCD, environment, eventually, free_port, run_escd


@pytest.fixture
def listen(client, settings, verifier):
    """Starts `escd listen`, and returns once it says that it is listening."""
    started = []

    def start(*arguments):
        # As in the verifier's container, ESCD_LISTEN names a port that is taken.
        env = environment(settings | {"ESCD_LISTEN": verifier.address})
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen([*ESCD, "listen", *arguments], env=env, **pipes)
        started.append(process)
        assert any("listening at" in line for line in process.stderr)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_each_signed_alarm_is_printed_once_and_nothing_else(listen, client, monitor, name):
    process = listen("--json", "--count", "2")
    [webhook] = client.webhooks()
    client.add_monitor(monitor)
    first = json.loads(process.stdout.readline())

    body, now = json.dumps(first), datetime.now(UTC)
    headers = {"webhook-id": "msg_1", "webhook-timestamp": str(int(now.timestamp()))}
    forged = Webhook("whsec_b3RoZXI=").sign("msg_1", now, body)
    with httpx.Client(trust_env=False) as http:
        for signed in ({}, *(headers | {"webhook-signature": each} for each in (forged, "?"))):
            assert http.post(webhook.url, content=body, headers=signed).status_code == 401
    eventually(lambda: client.deliveries(webhook.id)[-1].status == "delivered")
    client.redeliver(webhook.id, client.deliveries(webhook.id)[-1].id)
    eventually(lambda: client.deliveries(webhook.id)[-1].status == "delivered")

    client.reset_monitor(name, start=2000)
    events = [first, *map(json.loads, process.stdout)]
    assert process.wait(60) == 0
    assert [e["data"] for e in events] == [a.model_dump(mode="json") for a in client.alarms(name)]
    assert client.webhooks() == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unsubscribes(listen, client, monitor, name, number):
    port = free_port()
    public = f"http://localhost:{port}/mine"
    process = listen("--listen", f"127.0.0.1:{port}", "--public-url", public, "--monitor", name)
    assert [(each.url, each.monitors) for each in client.webhooks()] == [(public, [name])]
    client.add_monitor(monitor)
    assert f"ALARM {name} on pair at record 1" in process.stdout.readline()
    process.send_signal(number)
    assert process.wait(60) == 0
    assert client.webhooks() == []


def test_a_missing_path_back_is_explained(client, settings):
    elsewhere = ["--listen", f"127.0.0.1:{free_port()}", "--public-url"]
    done = run_escd("listen", *elsewhere, f"http://127.0.0.1:{free_port()}", env=settings)
    assert done.returncode == 1
    assert "could not connect" in done.stderr
    assert "docker compose exec verifier escd listen" in done.stderr
    assert client.webhooks() == []


def test_running_out_of_time_exits_with_4_and_points_to_stopped_monitors(client, settings, monitor):
    client.wait_for_alarm(client.add_monitor(monitor).name, timeout=90)
    done = run_escd("listen", "--count", 1, "--timeout", 0.1, env=settings)
    assert (done.returncode, done.stdout) == (4, "")
    assert f"silent until `escd monitors reset`: {monitor['name']}" in done.stderr
    assert client.webhooks() == []
