import resource
import shutil
import socket
import sqlite3
import sys
from contextlib import ExitStack, closing

import pytest

import escd
from tests.support.api import (
    BROKEN,
    HEALTHY,
    OBSERVABLES,
    STOPPING,
    Api,
    append,
    describe,
    findings,
    two_qubit_records,
)
from tests.support.link import Link
from tests.support.processes import Service, eventually, free_port, run_escd
from tests.system.soak import unable_to_write

RECORDS = two_qubit_records(1, (HEALTHY, 2000), (BROKEN, 1000))
OFFLINE = findings(escd.detect(RECORDS, STOPPING).alarms)


@pytest.fixture
def own(service, receiver):
    """A lab and a verifier that a test may break."""
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address, "--stall-after", 1)
    with Api(verifier.url) as api:
        api.ready().subscribe(receiver.url)
        yield lab, verifier, api


def failure(api, receiver, name):
    """The reason, once the monitor shows it and the webhook has been told the same."""
    reason = api.until(name, status="failed")["reason"]
    told = eventually(
        lambda: [e for e in receiver.events("monitor.failed") if e["monitor"] == name]
    )
    assert [event["reason"] for event in told] == [reason]
    return reason


def test_the_verifier_may_start_first_and_checks_monitors_when_the_lab_comes(
    service, receiver, tmp_path
):
    with ExitStack() as stack:
        lab = stack.enter_context(Service("lab", tmp_path))
        append(lab, "s", RECORDS)
        lab.kill()
        api = stack.enter_context(Api(service("verifier", "--lab", lab.address).url))
        assert api.get("/healthz").status_code == 200
        assert api.get("/readyz").status_code == 503
        api.subscribe(receiver.url)
        early = api.register("early", "s", start="earliest")
        assert (early["status"], early["cursor"]) == ("waiting", None)
        assert "not been checked" in early["warnings"][0]
        api.register("typo", "t")
        api.register("wide", "s", [{"pauli": "Z7", "max": 0}])
        impossible = {"name": "x", "stream": "s", "observables": [{"pauli": "Z7", "min": 2}]}
        assert api.post("/v1/monitors", json=impossible).status_code == 422

        lab.start()
        assert api.ready().until("early", status="alarmed")["warnings"] == []
        assert findings(api.alarms("early")) == OFFLINE
        assert "known streams are: s" in failure(api, receiver, "typo")
        assert "out of range" in failure(api, receiver, "wide")


def test_the_port_is_closed_until_the_store_is_open(service):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(90)
        data = f"postgresql://escd@127.0.0.1:{mute.getsockname()[1]}/escd"
        verifier = service("verifier", "--lab", f"127.0.0.1:{free_port()}", data=data, wait=False)
        with mute.accept()[0], pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", verifier.port)).close()


@pytest.mark.parametrize("arguments", [["verifier"], ["lab"], ["lab", "--demo"]], ids=" ".join)
def test_a_start_on_a_full_disk_ends_in_one_line(arguments, tmp_path):
    place = ["--data", tmp_path, "--listen", f"127.0.0.1:{free_port()}"]
    if "verifier" in arguments:
        place += ["--lab", f"127.0.0.1:{free_port()}"]
    result = run_escd(
        *arguments, *place, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "disk I/O error" in line or "No usable temporary directory" in line


def test_sigterm_commits_all_progress_and_a_restart_resumes_it(own):
    lab, verifier, api = own
    cut = OFFLINE[0][0] - 20
    append(lab, "s", RECORDS[:cut])
    api.register("m", "s", start=0)
    eventually(lambda: api.metric("escd_records_processed_total") == cut)
    assert verifier.stop() == 0

    append(lab, "s", RECORDS[cut:], cut)
    verifier.start()
    api.until("m", status="alarmed")
    assert findings(api.alarms("m")) == OFFLINE
    assert api.metric("escd_records_processed_total") == 21


@pytest.mark.skipif(sys.platform != "linux", reason="making writes fail needs Linux's prlimit")
def test_an_alarm_that_meets_a_full_disk_is_raised_once_there_is_room(own, receiver):
    lab, verifier, api = own
    append(lab, "s", RECORDS[:2000])
    api.register("m", "s", start=0)
    api.until("m", cursor=2000)
    with unable_to_write(verifier):
        append(lab, "s", RECORDS[2000:], 2000)
        eventually(lambda: "store" in api.get("/readyz").text)
        assert (api.alarms("m"), receiver.events("alarm.raised")) == ([], [])
        assert api.delete("/v1/monitors/m").status_code == 503
    api.until("m", status="alarmed")
    assert findings(eventually(lambda: receiver.events("alarm.raised"))) == OFFLINE


def test_a_silent_link_stalls_the_stream_and_the_monitor_resumes(service, lab, name, receiver):
    append(lab, name, RECORDS[:2000])
    with Link(lab.port) as link:
        api = Api(service("verifier", "--lab", link.address, "--stall-after", 2).url).ready()
        api.subscribe(receiver.url, monitors=["m"])
        api.register("m", name, start=0)
        api.until("m", cursor=2000)
        link.fall_silent()
        append(lab, name, RECORDS[2000:], 2000)
        assert "not available" in api.until("m", status="waiting")["reason"]
        assert api.ok("GET", f"/v1/streams/{name}")["status"] == "unreachable"
        (stalled,) = eventually(lambda: receiver.events("stream.stalled"))
        assert (stalled["stream"], stalled["monitors"]) == (name, ["m"])

        link.mend()
        api.until("m", status="alarmed")
        assert findings(api.alarms("m")) == OFFLINE
        assert eventually(lambda: receiver.events("stream.resumed"))[0]["next_index"] == 3000


def test_a_replaced_or_rewound_archive_fails_the_monitor(own, receiver, tmp_path):
    lab, _, api = own
    append(lab, "rewound", RECORDS[:1000])
    lab.stop()
    shutil.copytree(lab.data, tmp_path / "backup")
    lab.start()
    append(lab, "rewound", RECORDS[1000:2000], 1000)
    append(lab, "replaced", RECORDS[:2000])
    for name in ("rewound", "replaced"):
        api.register(name, name, start=0)
        api.until(name, cursor=2000)
    lab.stop()

    # The backup grows past the monitor's cursor, with other records, before the verifier sees it.
    with Service("lab", tmp_path, data=tmp_path / "backup") as aside:
        append(aside, "rewound", two_qubit_records(2, (HEALTHY, 2000)), 1000)
        append(aside, "replaced", RECORDS)
    shutil.rmtree(lab.data)
    shutil.move(tmp_path / "backup", lab.data)
    lab.start()
    assert "older backup" in failure(api, receiver, "rewound")
    assert "was replaced" in failure(api, receiver, "replaced")

    api.ok("POST", "/v1/monitors/replaced/reset", {"start": "earliest"})
    api.until("replaced", status="alarmed")


def test_damaged_records_fail_only_the_monitors_that_need_them_and_pruned_ones_none(own, receiver):
    lab, verifier, api = own
    records = two_qubit_records(3, (HEALTHY, 600_000))
    append(lab, "damaged", records, rounds=200_000)
    with closing(sqlite3.connect(lab.data / "lab.sqlite3")) as database, database:
        query = "SELECT batches FROM lab_segments WHERE next_index = 400000"
        damaged = bytearray(database.execute(query).fetchone()[0])
        damaged[5000] ^= 1
        database.execute("UPDATE lab_segments SET batches = ? WHERE next_index = 400000", [damaged])
    api.register("before", "damaged", start=0)
    api.register("after", "damaged", start=400_000)
    assert "200000" in failure(api, receiver, "before")
    assert api.monitor("before")["cursor"] == 200_000
    api.until("after", cursor=600_000, status="watching")

    append(lab, "pruned", records[:1000])
    api.register("behind", "pruned")
    verifier.stop()
    append(lab, "pruned", records[1000:], 1000, rounds=200_000)
    lab.stop()
    lab.command += ["--retain-records", "1000"]
    lab.start()
    eventually(lambda: describe(lab, "pruned").first_index > 400_000)
    verifier.start()
    first = describe(lab, "pruned").first_index
    (warning,) = api.until("behind", cursor=600_000, status="watching")["warnings"]
    assert warning.startswith(f"it missed the records from 1000 up to {first}")
    missed = {"monitor": "behind", "stream": "pruned", "start": 1000, "stop": first}
    assert eventually(lambda: receiver.events("monitor.missed")) == [missed]
    report = run_escd("incidents", "--monitor", "behind", "--fail-on-alarm", "--url", verifier.url)
    assert (report.returncode, f"missed {first - 1000:,} records" in report.stderr) == (1, True)
    api.until("after", status="watching")
    late = {"name": "late", "stream": "pruned", "observables": OBSERVABLES, "start": 0}
    assert api.post("/v1/monitors", json=late).json()["field"] == "start"


def test_a_stream_that_falls_silent_stalls_and_resumes(own, receiver):
    lab, _, api = own
    append(lab, "s", RECORDS[:500])
    api.register("m", "s")
    assert "no record" in eventually(lambda: receiver.events("stream.stalled"))[0]["reason"]
    assert api.ok("GET", "/v1/streams/s")["status"] == "stalled"
    append(lab, "s", RECORDS[500:1000], 500)
    assert eventually(lambda: receiver.events("stream.resumed"))[0]["next_index"] == 1000
