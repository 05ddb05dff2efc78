"""100 monitors of 100 observables on a 100-qubit stream that is appended at 4,000 records/s."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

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

QUBITS, RATE, BATCH, HISTORY = 100, 4000, 200, 1_000_000


@dataclass
class Measured:
    lags: list[int]
    rest: list[float]
    webhook: list[float]
    megabytes: float
    cores: float
    stolen_cores: float


def register(api: Api, count: int) -> None:
    """Monitor m alarms when qubit m flips; its other 99 observables stay healthy."""
    for m in range(count):
        others = workloads.bounded(workloads.two_qubit_paulis(QUBITS, 99, seed=m))
        flip = {"pauli": f"Z{m}", "min": 0.3}
        api.register(f"m{m}", "device", [flip, *others], on_alarm="restart", holdoff=2 * BATCH)


async def _produce(lab: Service, start: int, seconds: float, monitors: int) -> list[float]:
    """When each Append began. Every fourth batch has one qubit flipped, to raise an alarm."""
    rng, batches, sent = np.random.default_rng(start), [], []
    for number in range(int(seconds * RATE / BATCH)):
        bloch = np.tile([0.3, 0.5, 0.6], (QUBITS, 1))
        if number % 4 < 2:
            bloch[number // 4 % monitors] = [0, 0, -0.8]
        batches.append(batch.encode(product_records(rng, bloch, BATCH), start + number * BATCH))
    async with ArchiveClient(Address.parse(lab.address, "lab")) as client:
        began = time.time()
        for number, each in enumerate(batches):
            # A late Append counts from when it was due, so a slow lab cannot hide its delay.
            sent.append(began + number * BATCH / RATE)
            await asyncio.sleep(sent[-1] - time.time())
            await client.append("device", each)
    return sent


def measure(
    lab: Service, verifier: Service, api: Api, seconds: float, monitors: int, answer_in: float = 0.0
) -> Measured:
    start = api.ok("GET", "/v1/streams/device")["next_index"]
    lags, rest, megabytes = [], [], 0.0
    with Receiver() as receiver, ThreadPoolExecutor(1) as thread:
        receiver.before_reply = lambda _request: time.sleep(answer_in)
        webhook = api.subscribe(receiver.url)
        cpu, stolen = services.cpu_seconds(verifier), services.stolen_seconds()
        began = time.perf_counter()
        producer = thread.submit(asyncio.run, _produce(lab, start, seconds, monitors))
        while not producer.done():
            for path in ("/v1/monitors", "/v1/monitors/m0", "/v1/alarms?order=newest&limit=20"):
                asked = time.perf_counter()
                reply = api.ok("GET", path)
                rest.append(time.perf_counter() - asked)
                if path == "/v1/monitors":
                    lags.append(max(m["lag"] for m in reply["items"] if m["name"] != "history"))
                time.sleep(0.05)
            megabytes = max(megabytes, services.megabytes(verifier))
        elapsed = time.perf_counter() - began
        cores = (services.cpu_seconds(verifier) - cpu) / elapsed
        stolen_cores = (services.stolen_seconds() - stolen) / elapsed
        time.sleep(1)
        api.ok("DELETE", f"/v1/webhooks/{webhook['id']}")
    sent = producer.result()
    told = [(request.at, request.event["data"]) for request in receiver.requests]
    delays = [
        at - sent[(alarm["record"] - start) // BATCH]
        for at, alarm in told
        if alarm["monitor"] != "history"
    ]
    assert len(delays) >= len(sent) // 4, f"only {len(delays)} alarms came in time"
    return Measured(lags, rest, delays, megabytes, cores, stolen_cores)


def _p99(work: str, seconds: list[float], target: int) -> Row:
    median, p99 = np.percentile(seconds, [50, 99]) * 1000
    ours = f"p99 {p99:.0f} ms, median {median:.0f} ms ({len(seconds)} samples)"
    return work, ours, "", f"target {target} ms", p99 < target


def _delays(work: str, measured: Measured) -> list[Row]:
    return [
        _p99(f"{work}: REST", measured.rest, 100),
        _p99(f"{work}: Append to webhook", measured.webhook, 250),
        (f"{work}: steal time", f"{measured.stolen_cores:.2f} cores", "", "", None),
    ]


def rows() -> list[Row]:
    with services.running() as (lab, verifier, api):
        append(lab, "device", workloads.healthy_records(QUBITS, HISTORY), rounds=2000)
        register(api, 100)
        api.until("m99", status="watching")
        steady = measure(lab, verifier, api, 60, 100)
        heavy = workloads.bounded(workloads.two_qubit_paulis(QUBITS, 5000))
        broken = [{"pauli": "Z0", "max": 0}]
        beside = []
        for replay, observables, answer_in in (
            ("of 5,000 observables", heavy, 0.0),
            ("full of alarms", broken, 0.0),
            ("full of alarms, to a receiver that takes 0.2 s", broken, 0.2),
        ):
            api.register("history", "device", observables, start="earliest", on_alarm="restart")
            began = time.perf_counter()
            measured = measure(lab, verifier, api, 25, 100, answer_in)
            history = api.monitor("history")
            assert history["lag"] > 20_000, "the replay ended before the measurement"
            seconds = time.perf_counter() - began
            api.ok("DELETE", "/v1/monitors/history")
            work = f"live, beside a replay {replay}"
            progress = (
                f"{history['cursor'] / seconds:,.0f} records/s, "
                f"{history['alarm_count'] / seconds:.0f} alarms/s"
            )
            beside += [
                *_delays(work, measured),
                (f"{work}: the replay itself", progress, "", "", None),
            ]
    _, early, _, late = (max(part) for part in np.array_split(steady.lags, 4))
    work = "live: 100 monitors of 100 observables, 100 qubits, 4,000 records/s, 60 s"
    return [
        (
            work,
            f"{steady.cores:.2f} cores; committed lag at most {early:,} records in the second "
            f"quarter and {late:,} in the last",
            "the stream's rate",
            "target: no growing lag",
            late < early + RATE / 2,
        ),
        *_delays("live", steady),
        (
            "live: verifier memory",
            f"{steady.megabytes:.0f} MB",
            "",
            "target 500 MB",
            steady.megabytes < 500,
        ),
        *beside,
    ]
