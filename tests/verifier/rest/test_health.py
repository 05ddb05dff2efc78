"""Healthy means watching the present."""

import asyncio
import time
from datetime import datetime

import pytest

from escd_shared.address import Address
from escd_shared.client import Credentials
from escd_verifier.store import leases
from escd_verifier.verifier import Verifier
from escd_verifier.webhooks.guard import Guard
from tests.support.api import BROKEN, HEALTHY, Api, append, two_qubit_records
from tests.support.processes import eventually

RECORDS = two_qubit_records(1, (HEALTHY, 2000), (BROKEN, 2000), (HEALTHY, 4000))
Y0 = {"pauli": "Y0", "min": 0.5}


def test_a_monitor_on_a_stalled_stream_is_not_healthy(service):
    lab = service("lab")
    api = Api(service("verifier", "--lab", lab.address, "--stall-after", 1).url).ready()
    append(lab, "s", RECORDS[:1000])
    api.register("fixed", "s", [Y0], start=0)
    api.register("learns", "s", [{"pauli": "Y0", "tolerance": 0.1}], baseline={"records": 5000})
    for name in ("fixed", "learns"):
        reason = "its stream has stalled, so nothing is being watched"
        assert api.until(name, status="watching", reason=reason)["health"] == "waiting"
    assert api.metric("escd_monitor_health", health="waiting") == 2
    append(lab, "s", RECORDS[1000:1100], 1000, stall_after=3600)
    api.until("fixed", health="healthy", reason=None)
    api.until("learns", health="learning")


def test_old_records_give_no_health_and_a_fault_keeps_its_length(api, lab, name):
    began = int(time.time()) - 2 * 3600
    append(lab, name, RECORDS[:7000], rounds=100, times=lambda n: began + n)
    api.register(name, name, [Y0], start=0, on_alarm="track")
    shown = api.until(name, cursor=7000, status="watching")
    assert (shown["health"], shown["firing"]) == ("waiting", 0)
    assert shown["reason"].startswith("it is not watching the present")
    newest = api.metric("escd_monitor_measured_timestamp_seconds", monitor=name)
    assert newest == pytest.approx(began + 69, abs=1e-3)

    (alarm,) = api.alarms(name)
    raised, resolved = map(
        datetime.fromisoformat, (alarm["measured_at"], alarm["resolved_measured_at"])
    )
    seconds = alarm["resolved_record"] // 100 - alarm["record"] // 100
    assert 20 <= seconds == round((resolved - raised).total_seconds())

    append(lab, name, RECORDS[7000:], 7000)
    api.until(name, cursor=8000, health="healthy")


@pytest.mark.parametrize("writable", [True, False])
def test_a_starting_verifier_does_not_blame_its_store(lab, tmp_path, monkeypatch, writable):
    if not writable:
        monkeypatch.setattr(leases, "renew", lambda *_: 1 / 0)

    async def run():
        labs = [Address.parse(lab.address, "lab")]
        verifier = Verifier(str(tmp_path), labs, Credentials(), Guard([]), 30, "")
        while verifier.labs.all[0].error:
            await verifier.labs.refresh()
        starting, running = verifier.readiness_errors(), asyncio.create_task(verifier.runner.run())
        await asyncio.to_thread(eventually, lambda: verifier.readiness_errors() != starting)
        running.cancel()
        verifier.database.close()
        return starting, verifier.readiness_errors()

    starting, later = asyncio.run(run())
    assert starting == ["it is starting"]
    assert later == ["the store cannot be written; the log has the cause"] * (not writable)
