"""100 monitors of 100 observables on a 100-qubit stream that is appended at 4,000 records/s."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import median

import numpy as np

from benchmarks import services, workloads
from benchmarks.timing import Row
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient
from tests.support.api import Api, append
from tests.support.born import product_records
from tests.support.processes import Service
from tests.support.receiver import Receiver

QUBITS, RATE, BATCH, HISTORY = 100, 4000, 200, 2_000_000


@dataclass
class Measured:
    cores: float
    """The verifier's processor time over the time that passed."""

    megabytes: float
    lags: tuple[int, int]
    """The largest in each half, in records. It counts those that are read but not yet committed."""

    webhook: list[float]
    """Each alarm's seconds from Append to webhook."""

    def __str__(self) -> str:
        return (
            f"{self.cores:.2f} cores, {self.megabytes:.0f} MB; lag up to {self.lags[0]:,} records, "
            f"then {self.lags[1]:,}; median {median(self.webhook) * 1000:.0f} ms to a webhook"
        )


def register(api: Api, count: int) -> None:
    """Monitor m alarms when qubit m flips; its other 99 observables stay healthy."""
    for m in range(count):
        others = workloads.bounded(workloads.two_qubit_paulis(QUBITS, 99, seed=m))
        flip = {"pauli": f"Z{m}", "min": 0.3}
        api.register(f"m{m}", "device", [flip, *others], on_alarm="restart", holdoff=2 * BATCH)
    api.until(f"m{count - 1}", status="watching")


async def _produce(lab: Service, start: int, seconds: float, monitors: int) -> list[float]:
    """When each Append was due. Two batches in four have a qubit flipped, to raise an alarm."""
    rng, sent = np.random.default_rng(start), []
    async with ArchiveClient(Address.parse(lab.address, "lab")) as client:
        began = time.time()
        for number in range(int(seconds * RATE / BATCH)):
            bloch = np.tile([0.3, 0.5, 0.6], (QUBITS, 1))
            if number % 4 < 2:
                bloch[number // 4 % monitors] = [0, 0, -0.8]
            encoded = batch.encode(product_records(rng, bloch, BATCH), start + number * BATCH)
            sent.append(began + number * BATCH / RATE)
            await asyncio.sleep(sent[-1] - time.time())
            await client.append("device", encoded)
    return sent


def measure(lab: Service, verifier: Service, api: Api, seconds: float, monitors: int) -> Measured:
    start = api.ok("GET", "/v1/streams/device")["next_index"]
    lags, megabytes = [], 0.0
    with Receiver() as receiver, ThreadPoolExecutor(1) as thread:
        webhook = api.subscribe(receiver.url)
        cpu, began = services.cpu_seconds(verifier), time.perf_counter()
        producer = thread.submit(asyncio.run, _produce(lab, start, seconds, monitors))
        while not producer.done():
            shown = api.everything("/v1/monitors")
            lags.append(max(m["lag"] for m in shown if m["name"] != "history"))
            megabytes = max(megabytes, services.megabytes(verifier))
            time.sleep(0.5)
        cores = (services.cpu_seconds(verifier) - cpu) / (time.perf_counter() - began)
        time.sleep(1)
        api.ok("DELETE", f"/v1/webhooks/{webhook['id']}")
    sent = producer.result()
    delays = [
        request.at - sent[(alarm["record"] - start) // BATCH]
        for request in receiver.requests
        if (alarm := request.event["data"])["monitor"] != "history"
    ]
    half = len(lags) // 2
    return Measured(cores, megabytes, (max(lags[:half]), max(lags[half:])), delays)


def rows() -> list[Row]:
    replays = {
        "of 5,000 observables": workloads.bounded(workloads.two_qubit_paulis(QUBITS, 5000)),
        "full of alarms": [{"pauli": "Z0", "max": 0}],
    }
    with services.running() as (lab, verifier, api):
        for start in range(0, HISTORY, 200_000):
            history = workloads.healthy_records(QUBITS, 200_000, seed=start)
            append(lab, "device", history, start, rounds=2000)
        register(api, 100)
        steady = measure(lab, verifier, api, 30, 100)
        work = "live: 100 monitors of 100 Paulis, 100 qubits, 4,000 records/s, 30 s"
        found: list[Row] = [(work, str(steady), "")]
        for kind, observables in replays.items():
            api.register("history", "device", observables, start="earliest", on_alarm="restart")
            began = time.perf_counter()
            measured = measure(lab, verifier, api, 15, 100)
            rate = api.monitor("history")["cursor"] / (time.perf_counter() - began)
            api.ok("DELETE", "/v1/monitors/history")
            result = f"the replay read {rate:,.0f} records/s"
            found.append((f"the same for 15 s, beside a replay {kind}", str(measured), result))
    return found
