"""A real verifier whose wall clock is stepped."""

from datetime import datetime

import pytest

from tests.support.api import BROKEN, HEALTHY, Api, append, two_qubit_records
from tests.support.clock import SteppedClock, needs_libfaketime
from tests.support.processes import eventually

pytestmark = needs_libfaketime

HOUR, DAY = 3600, 86_400


@pytest.fixture
def stepped(service, lab, tmp_path):
    clock = SteppedClock(tmp_path)
    verifier = service("verifier", "--lab", lab.address, "--stall-after", 600, env=clock.env)
    with Api(verifier.url) as api:
        yield clock, verifier, api.ready()
    assert "Traceback" not in verifier.log


def test_alarms_and_retries_go_on_through_steps_both_ways(stepped, lab, stream, receiver):
    clock, verifier, api = stepped
    webhook = f"/v1/webhooks/{api.subscribe(receiver.url)['id']}"
    api.register("m", stream, on_alarm="restart", holdoff=1000)
    for count, seconds in enumerate([0, -2 * HOUR, 10 * DAY, -10 * DAY], 1):
        # The step comes during the pause after a failure, and the retry fails as well.
        receiver.replies += [(503, {"retry-after": "1"})] * 2
        ping = api.ok("POST", f"{webhook}/test")["id"]
        eventually(lambda: api.everything(f"{webhook}/deliveries")[-1]["error"])
        clock.step(seconds)
        records = two_qubit_records(count, (BROKEN, 500), (HEALTHY, 1500))
        append(lab, stream, records, 2000 * count - 1000)
        eventually(lambda n=count: len(receiver.events("alarm.raised")) == n)
        eventually(lambda: api.ok("GET", webhook)["pending"] == 0)
        assert {each["status"] for each in api.everything(f"{webhook}/deliveries")} == {"delivered"}
        # It shows that the step took effect: a signature bears the verifier's time.
        last = [each for each in receiver.requests if each.id == ping][-1]
        assert int(last.headers["webhook-timestamp"]) - last.at == pytest.approx(
            clock.offset, abs=60
        )
    assert api.get("/readyz").is_success
    assert receiver.events("stream.stalled") == []
    assert verifier.log.count("the clock went back") == 2


def test_a_step_back_while_the_verifier_is_down_strands_nothing(stepped, receiver):
    clock, verifier, api = stepped
    webhook = f"/v1/webhooks/{api.subscribe(receiver.url)['id']}"
    receiver.replies.append((503, {"retry-after": "3"}))
    api.ok("POST", f"{webhook}/test")
    eventually(lambda: api.everything(f"{webhook}/deliveries")[0]["error"])
    verifier.kill()
    clock.step(-2 * HOUR)
    verifier.start()
    eventually(lambda: api.ok("GET", webhook)["pending"] == 0)
    (delivery,) = api.everything(f"{webhook}/deliveries")
    queued, attempted = (
        datetime.fromisoformat(delivery[f"{k}_at"]) for k in ("queued", "attempted")
    )
    assert delivery["status"] == "delivered"
    assert (queued - attempted).total_seconds() > HOUR
