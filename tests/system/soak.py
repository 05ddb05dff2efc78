"""Mistreat both services while records flow, then check that nothing was lost or repeated.

Run `make soak`. Everything happens on loopback, in a temporary folder, for a bounded time.
"""

import argparse
import random
import resource
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_shared.client import ArchiveError
from tests.support.api import (
    BROKEN,
    HEALTHY,
    Api,
    append,
    describe,
    diagnoses,
    findings,
    two_qubit_records,
)
from tests.support.api import OBSERVABLES as APPENDED_OBSERVABLES
from tests.support.clock import LIBRARY, SteppedClock
from tests.support.link import Link
from tests.support.processes import Service, eventually, run_escd
from tests.support.receiver import Receiver

CONFIG = """
[[streams]]
name = "simulated"
qasm = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; s q[0]; cx q[0], q[1];'
seed = 5
loop = true
phases = [{{ records = 1500 }}, {{ records = 1000, noise = {{ dephasing = 1.0 }} }}]
{pace}

[[streams]]
name = "probed"
probes = true
lattice = "heavy-hex-3x16"
seed = 6
noise = {{ t1 = "150us", t_phi = "150us", readout = 0.01, cz_error = 0.005 }}
loop = true
phases = [
    {{ records = 3000 }},
    {{ records = 2000, noise.over_rotation = {{ 41 = 0.05 }} }},
    {{ records = 3000 }},
    {{ records = 2000, noise.t1 = "30us" }},
]
{probed_pace}
"""
CLOCK_STEPS = [-7200, 10 * 86_400, -30, -10 * 86_400, 7230]
RESTARTING = {"start": 0, "on_alarm": "restart", "alpha": 1e-6}
MONITORS = {
    "mixture": ("simulated", [{"pauli": "X1 Y0", "min": 0.8}], {}),
    "cbce": ("simulated", [{"pauli": "X1 Y0", "min": 0.8}], {"betting": "cbce", "holdoff": 100}),
    "cusum": ("appended", APPENDED_OBSERVABLES, {"statistic": "cusum", "holdoff": 200}),
    "chip": ("probed", [], {"preset": "chip", "on_alarm": "track"}),
    "tracked": (
        "appended",
        [
            {"each": "qubit", "tolerance": 0.2},
            {"state": [0.6, "0.8j"], "qubits": [0], "tolerance": 0.1},
        ],
        {"on_alarm": "track", "baseline": {"records": 1200}},
    ),
}


class Soak:
    def __init__(self, folder, stack, postgres=None, small_disk=None):
        self.folder, self.small_disk = folder, small_disk
        (folder / "lab.toml").write_text(
            CONFIG.format(pace="rate = 2000", probed_pace="rate = 500")
        )
        data = {verb: postgres or (small_disk or folder) / verb for verb in ("lab", "verifier")}
        self.clock = SteppedClock(folder) if LIBRARY else None
        self.clock_steps = cycle(CLOCK_STEPS)
        env = self.clock.env if self.clock else None
        self.lab = Service(
            "lab", folder, "--config", folder / "lab.toml", data=data["lab"], env=env
        )
        self.link = stack.enter_context(Link(self.lab.port))
        self.verifier = Service(
            "verifier", folder, "--lab", self.link.address, data=data["verifier"], env=env
        )
        self.receiver = stack.enter_context(Receiver())
        for service in (self.lab, self.verifier):
            stack.callback(service.kill)
            service.start(wait=False)
        self.api = stack.enter_context(Api(self.verifier.url)).ready()
        self.appended, self.done = [], threading.Event()
        self.tally = Counter()
        self.turns = {self.lab: threading.Lock(), self.verifier: threading.Lock()}
        self.append_more()
        self.secret = self.api.subscribe(self.receiver.url)["secret"]
        self.api.subscribe(self.receiver.url + "/incidents", events=["incident"])
        self.api.subscribe(self.receiver.url + "/slack", format="slack", monitors=["chip"])
        for name, (stream, observables, options) in MONITORS.items():
            self.api.register(name, stream, observables, **RESTARTING | options)

    def append_more(self):
        """As a producer should: the same batch again, until the lab has confirmed it."""
        count = len(self.appended)
        records = two_qubit_records(count, (BROKEN if count % 8 > 5 else HEALTHY, 200))

        def confirmed():
            try:
                append(self.lab, "appended", records, 200 * count)
            except ArchiveError as error:
                assert error.is_transient, error
                return False
            return True

        eventually(confirmed, timeout=600, interval=0.2)
        self.appended.append(records)

    def keep_appending(self):
        while not self.done.wait(0.1):
            self.append_more()

    def keep_killing(self, service, kills, rng):
        for _ in range(kills):
            time.sleep(rng.uniform(0, 4))
            with self.turns[service]:
                service.kill()
                self.tally[f"kills of the {service.verb}"] += 1
                # One start in five is cut short, so that kills land in start-up and recovery too.
                service.start(wait=False)
                if rng.random() < 0.2:
                    time.sleep(rng.uniform(0, 3))
                    service.kill()
                    service.start(wait=False)
                service.wait_until_listening()

    def keep_troubling(self, killers, rng, longest):
        """Each of the other faults in turn, at least once and for as long as the killing lasts."""
        faults = [self.frozen_lab, self.cut_link, self.full_disk, self.receiver_down]
        faults = [self.clock_step, *faults] if self.clock else faults
        while not self.tally["receiver down"] or not all(killer.done() for killer in killers):
            for fault in faults:
                with fault():
                    time.sleep(rng.uniform(longest / 4, longest))
                self.tally[fault.__name__.replace("_", " ")] += 1
                time.sleep(rng.uniform(0, longest))

    @contextmanager
    def clock_step(self):
        """Of both services. It lasts through the faults that follow."""
        self.clock.step(next(self.clock_steps))
        yield

    @contextmanager
    def frozen_lab(self):
        with self.turns[self.lab]:
            self.lab.freeze()
            yield
            self.lab.thaw()

    @contextmanager
    def cut_link(self):
        self.link.fall_silent()
        yield
        self.link.reset()
        self.link.mend()

    @contextmanager
    def full_disk(self):
        with self.turns[self.lab], self.turns[self.verifier], ExitStack() as stack:
            if self.small_disk is None:
                for service in self.turns:
                    stack.enter_context(unable_to_write(service))
            else:
                filler = self.small_disk / "filler"
                stack.callback(filler.unlink)
                with suppress(OSError), filler.open("wb", buffering=0) as file:
                    for _ in range(1 << 18):  # at most 1 GiB, should the disk not be small
                        file.write(bytes(4096))
            yield

    @contextmanager
    def receiver_down(self):
        self.receiver.stop()
        yield
        self.receiver.start()

    def exported(self, lab, stream):
        """The export checks every batch's checksum and that each follows on from the last."""
        path = self.folder / f"{stream}-{lab.port}.escd"
        result = run_escd("export", path, "--stream", stream, "--lab", lab.address)
        assert result.returncode == 0, result.stderr
        return escd.read_records(path)

    def check(self):
        api = self.api.ready()
        eventually(lambda: all(api.alarms(name) for name in MONITORS))
        assert self.lab.stop() == 0
        self.lab.command = self.lab.command[:-2]  # with no config, the stream stands still
        self.lab.start()
        streams = {
            name: self.exported(self.lab, name) for name in ("simulated", "probed", "appended")
        }
        assert streams["appended"] == escd.Records.concatenate(self.appended)

        lengths = {name: len(streams[name]) for name in ("simulated", "probed")}
        pace, probed_pace = (f"max_records = {length}" for length in lengths.values())
        (self.folder / "unbroken.toml").write_text(
            CONFIG.format(pace=pace, probed_pace=probed_pace)
        )
        with Service("lab", self.folder, "--config", self.folder / "unbroken.toml") as unbroken:
            for name, end in lengths.items():
                eventually(lambda n=name, e=end: describe(unbroken, n).next_index == e, timeout=600)
                assert streams[name] == self.exported(unbroken, name)

        alarms, incidents = [], []
        for name, (stream, observables, options) in MONITORS.items():
            api.until(name, cursor=len(streams[stream]), status="watching")
            monitor = {"observables": observables} | RESTARTING | options
            # A stream leaves its last block open, which a file's end would close.
            with patch("escd._detecting.Snapshots", lambda records, **_: Snapshots(records)):
                offline = escd.detect(streams[stream], monitor)
            assert findings(api.alarms(name)) == findings(offline.alarms), name
            assert api.monitor(name)["log_statistic"] == offline.log_statistic
            shown = api.monitor(name)
            learned = {
                o["name"]: (o["min"], o["max"]) for o in shown["observables"] if o["tolerance"]
            }
            assert learned == offline.ranges or name == "chip"  # its are still moving
            assert not learned or shown["firing"] == len(offline.firing)
            alarms += api.alarms(name)
            incidents += (own := api.everything("/v1/incidents", monitor=name))
            assert diagnoses(own) == diagnoses(offline.incidents), name

        eventually(lambda: not any(w["pending"] for w in api.everything("/v1/webhooks")), 300)
        self.check_incident_events(incidents)
        message_ids = defaultdict(set)
        requests = list(self.receiver.requests)
        for request in requests:
            if request.event.get("type", "").startswith("alarm."):
                assert request.is_signed_by(self.secret)
                message_ids[request.event["type"], request.event["data"]["id"]].add(request.id)
        resolved = {("alarm.resolved", alarm["id"]) for alarm in alarms if alarm["resolved_at"]}
        assert message_ids.keys() == {("alarm.raised", alarm["id"]) for alarm in alarms} | resolved
        assert all(len(ids) == 1 for ids in message_ids.values())
        assert "Traceback" not in self.verifier.log + self.lab.log
        self.tally["records"] = sum(map(len, streams.values()))
        self.tally["alarms"], self.tally["resolutions"] = len(alarms), len(resolved)
        self.tally["repeated deliveries"] = len(requests) - len({each.id for each in requests})

    def check_incident_events(self, incidents):
        """Each is opened once and resolved at most once, and Slack hears of the chip's."""
        merged = {e["id"] for e in self.receiver.events("incident.resolved") if e["merged_into"]}
        resolved = [each for each in incidents if each["resolved_at"]]
        for kind, expected in (("opened", incidents), ("resolved", resolved)):
            told = [event["id"] for event in self.receiver.events(f"incident.{kind}")]
            assert sorted(told) == sorted([*merged, *(each["id"] for each in expected)])
        texts = [request.event.get("text", "") for request in list(self.receiver.requests)]
        assert any(text.startswith("escd: chip on probed\n• New") for text in texts)
        self.tally["incidents"] = len(incidents)


@contextmanager
def unable_to_write(service):
    """Every write to a file fails, as on a full disk. This needs no privileges, but needs Linux."""
    before = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, before)


def soak(folder, kills, seed, longest_fault, **stores):
    with ExitStack() as stack:
        run = Soak(folder, stack, **stores)
        with ThreadPoolExecutor(3) as threads:
            producer = threads.submit(run.keep_appending)
            killers = [
                threads.submit(run.keep_killing, service, kills, random.Random(seed + offset))
                for offset, service in enumerate(run.turns, 1)
            ]
            try:
                run.keep_troubling(killers, random.Random(seed), longest_fault)
            finally:
                run.done.set()
            for task in (*killers, producer):
                task.result()
        run.check()
        return run.tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50, help="of each service")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--postgres", metavar="URL", help="an empty database, in place of SQLite")
    parser.add_argument(
        "--small-disk",
        type=Path,
        metavar="DIR",
        help="an empty file system of about 100 MB to keep the data on and really fill; "
        "without it, a file-size limit makes writes fail",
    )
    chosen = parser.parse_args()
    place = Path(tempfile.mkdtemp(prefix="escd-soak-"))
    print(f"Logs and data are in {place}")
    if not LIBRARY:
        print("The clock will not be stepped: that needs libfaketime.")
    stores = {"postgres": chosen.postgres, "small_disk": chosen.small_disk}
    for what, count in sorted(soak(place, chosen.kills, chosen.seed, 10, **stores).items()):
        print(f"{count:>10}  {what}")
    print("Nothing was lost or stored twice. Any repeated delivery kept its webhook-id.")
