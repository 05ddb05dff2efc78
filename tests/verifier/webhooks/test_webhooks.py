import json
import socket
import ssl
import threading
import time
import uuid
from datetime import datetime

import pytest
import trustme

from escd_core.reports.incident import Incident
from escd_verifier.store import events, retries
from tests.support.api import BROKEN, HEALTHY, Api, append, two_qubit_records
from tests.support.processes import eventually, run_escd
from tests.support.receiver import Receiver


def ping(api, webhook):
    return api.ok("POST", f"/v1/webhooks/{webhook['id']}/test")


def deliveries(api, webhook):
    return api.everything(f"/v1/webhooks/{webhook['id']}/deliveries")


def settled(api, webhook, status):
    return eventually(lambda: [d for d in deliveries(api, webhook) if d["status"] == status])


def test_only_the_first_reply_holds_the_secret(api, verifier, receiver):
    webhook = api.subscribe(receiver.url.replace("//", "//user:hunter2@") + "/path-secret")
    assert webhook["secret"].startswith("whsec_")
    receiver.replies.append((500, {}))
    ping(api, webhook)
    settled(api, webhook, "delivered")
    assert receiver.requests[0].headers["authorization"] == "Basic dXNlcjpodW50ZXIy"
    shown = "".join(api.get(p).text for p in ("/v1/webhooks", f"/v1/webhooks/{webhook['id']}"))
    for secret in (webhook["secret"], "hunter2"):
        assert secret not in shown + verifier.log
    assert "path-secret" not in verifier.log + api.get("/metrics").text


def test_retries_keep_the_id_follow_no_redirect_and_honour_retry_after(api, receiver):
    with Receiver() as elsewhere:
        receiver.replies += [(307, {"location": elsewhere.url}), (429, {"retry-after": "3"})]
        webhook = api.subscribe(receiver.url)
        queued = ping(api, webhook)
        (delivery,) = settled(api, webhook, "delivered")
    first, second, third = receiver.requests
    assert {first.id, second.id, third.id, delivery["id"]} == {queued["id"]}
    assert "." not in first.id
    assert first.headers["webhook-signature"] != third.headers["webhook-signature"]
    assert len(receiver.verified(webhook["secret"])) == delivery["attempts"] == 3
    assert third.at - second.at >= 3
    assert elsewhere.requests == []


def test_a_pause_shows_on_the_webhook_and_on_its_deliveries(api, receiver):
    receiver.replies.append((429, {"retry-after": "3600"}))
    ping(api, webhook := api.subscribe(receiver.url))
    path = f"/v1/webhooks/{webhook['id']}"
    until = eventually(lambda: api.ok("GET", path)["paused_until"])
    assert datetime.fromisoformat(until).timestamp() >= receiver.requests[0].at + 3600
    assert api.ok("GET", f"{path}/deliveries")["items"][0]["next_attempt_at"] == until


@pytest.mark.release
def test_a_reply_that_takes_12_seconds_counts(api, receiver):
    receiver.before_reply = lambda _request: time.sleep(12)
    webhook = api.subscribe(receiver.url)
    ping(api, webhook)
    assert settled(api, webhook, "delivered")[0]["attempts"] == len(receiver.requests) == 1


def test_410_disables_until_a_redelivery(api, receiver):
    receiver.replies.append((410, {}))
    webhook = api.subscribe(receiver.url)
    ping(api, webhook)
    (delivery,) = settled(api, webhook, "failed")
    assert api.ok("GET", f"/v1/webhooks/{webhook['id']}")["disabled"]

    api.ok("POST", f"/v1/webhooks/{webhook['id']}/deliveries/{delivery['id']}/redeliver")
    settled(api, webhook, "delivered")
    assert [request.id for request in receiver.requests] == [delivery["id"]] * 2
    assert not api.ok("GET", f"/v1/webhooks/{webhook['id']}")["disabled"]


def test_a_hanging_receiver_delays_no_other_and_filters_apply(api, lab, stream, receiver):
    append(lab, stream, two_qubit_records(1, (BROKEN, 1000)), 1000)
    with socket.create_server(("127.0.0.1", 0)) as mute, Receiver() as picky, Receiver() as slack:
        hanging = api.subscribe(f"http://127.0.0.1:{mute.getsockname()[1]}/")
        api.subscribe(receiver.url)
        assert "yet" in api.subscribe(picky.url, monitors=["other"])["warnings"][0]
        api.subscribe(slack.url, monitors=["<!channel>"], format="slack")
        api.register("<!channel>", stream, start=1000, on_alarm="restart")
        count = api.until("<!channel>", lag=0)["alarm_count"]
        eventually(lambda: len(receiver.events("alarm.raised")) == count and slack.requests)
        # Had deliveries taken turns, each of the mute receiver's would have timed out by now.
        assert sum(d["attempts"] for d in deliveries(api, hanging)) < count / 2
    assert receiver.events("alarm.raised") == api.alarms("<!channel>")
    assert picky.requests == []
    text = slack.requests[0].event["text"]
    assert text.startswith(f"escd: &lt;!channel&gt; on {stream}")
    assert text.endswith(f"\n{str(api.base_url).rstrip('/')}/#monitor=%3C%21channel%3E")


def test_https_checks_the_name_and_the_allow_list_checks_the_address(service, lab, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("localhost").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    env = {"SSL_CERT_FILE": str(tmp_path / "ca.pem"), "ESCD_WEBHOOK_ALLOW": "127.0.0.1/32,::1"}
    verifier = service("verifier", "--lab", lab.address, env=env)
    with Receiver(tls=context) as secure, Api(verifier.url) as api:
        named = api.subscribe(f"https://localhost:{secure.port}/")
        unnamed = api.subscribe(f"https://127.0.0.1:{secure.port}/")
        for webhook in (named, unnamed):
            ping(api, webhook)
        settled(api, named, "delivered")
        assert "certificate" in eventually(lambda: deliveries(api, unnamed)[0]["error"])
        assert [each.headers["host"] for each in secure.requests] == [f"localhost:{secure.port}"]

        verifier.kill()
        verifier.env["ESCD_WEBHOOK_ALLOW"] = "127.0.0.2"
        verifier.start()
        ping(api, named)
        assert "--webhook-allow" in eventually(lambda: deliveries(api, named)[1]["error"])
        assert len(secure.requests) == 1
        assert api.post("/v1/webhooks", json={"url": secure.url}).json()["field"] == "url"


def test_backoff_grows_to_a_ceiling_and_retry_after_is_bounded():
    assert 0.8 <= retries.delay_after(1) <= 1.2 < retries.delay_after(3)
    assert 480 <= retries.delay_after(10**6) <= 720
    assert retries.parse_retry_after("Fri, 01 Jan 2100 00:00:00 GMT") == 6 * 3600
    by_another_clock = "Mon, 01 Jan 2001 00:01:00 GMT", "Mon, 01 Jan 2001 00:00:30 GMT"
    assert retries.parse_retry_after(*by_another_clock) == 30
    assert retries.parse_retry_after("soon") == retries.parse_retry_after("-5") == 0


def test_an_alarm_does_not_wait_for_the_backlog_of_a_replay(api, lab, stream, receiver):
    append(lab, stream, two_qubit_records(1, (BROKEN, 15_000)), 1000)
    released = threading.Event()
    receiver.before_reply = lambda _request: released.wait(60)
    api.subscribe(receiver.url)
    api.register("replay", stream, start=1000, on_alarm="restart")
    backlog = api.until("replay", cursor=16_000)["alarm_count"]
    assert backlog > 40
    api.register("live", stream, start=15_000)
    api.until("live", status="alarmed")
    released.set()

    eventually(lambda: len(receiver.events("alarm.raised")) == backlog + 1)
    told = receiver.events("alarm.raised")
    assert "live" in [alarm["monitor"] for alarm in told[:3]]
    records = [alarm["record"] for alarm in told if alarm["monitor"] == "replay"]
    assert records == sorted(records)


def test_an_alarm_does_not_wait_for_the_answer_to_another_monitors(api, lab, stream, receiver):
    append(lab, f"{stream}-live", two_qubit_records(0, (HEALTHY, 100)))
    api.register("live", f"{stream}-live")
    api.until("live", status="watching")
    append(lab, stream, two_qubit_records(1, (BROKEN, 3000)), 1000)
    released, webhook = threading.Event(), api.subscribe(receiver.url)
    ping(api, webhook)
    settled(api, webhook, "delivered")  # The success must count after this pause too.
    receiver.before_reply = lambda request: request in receiver.requests[1:2] and released.wait(60)
    api.register("replay", stream, start=1000, on_alarm="restart")
    eventually(lambda: len(receiver.requests) >= 2)
    append(lab, f"{stream}-live", two_qubit_records(2, (BROKEN, 1000)), 100)

    eventually(lambda: "live" in [alarm["monitor"] for alarm in receiver.events("alarm.raised")])
    (held,) = [d for d in deliveries(api, webhook) if d["id"] == receiver.requests[1].id]
    released.set()
    assert held["attempted_at"] is None


def test_a_receiver_that_refuses_shows_as_failing_until_all_has_arrived(api, verifier, receiver):
    receiver.replies += [(401, {})] * 1000
    key = api.subscribe(receiver.url)["id"]
    path = f"/v1/webhooks/{key}"
    assert api.ok("GET", path)["status"] == "enabled"
    api.ok("POST", f"{path}/test")
    assert "401" in eventually(lambda: api.ok("GET", path)["last_error"])
    assert api.ok("GET", path)["status"] == "failing"
    assert api.metric("escd_webhook_status", webhook=key, status="failing") == 1
    assert f"{key}  failing" in run_escd("webhooks", "--url", verifier.url).stdout
    receiver.replies.clear()
    eventually(lambda: api.ok("GET", path)["status"] == "enabled")
    assert api.ok("GET", path)["last_error"] is None


def test_an_incident_of_the_widest_chip_fits_in_a_body():
    own = {"monitor": "m" * 200, "stream": "s" * 100, "summary": "x" * 500, "cause": "unknown"}
    own |= {"changepoint": 0, "record": 1, "opened_at": 0, "alarm_count": 10_000}
    ids = [str(uuid.uuid4()) for _ in range(10_000)]
    wide = Incident(id=ids[0], scope="region", qubits=range(8192, 16_384), alarms=ids, **own)
    body = events.incident("opened", wide).body("json")
    assert len(body) < 20_000 and json.loads(body)["data"]["qubit_count"] == 8192
