"""A replay through the archive, gRPC and the verifier, against `escd.detect` in process."""

import time
from statistics import median

import escd
from benchmarks import services, workloads
from benchmarks.timing import Row, times_of
from tests.support.api import Api, append

RECORDS, TRIALS = 3_000_000, 3


def _replay(api: Api, stream: str, observables: list[dict[str, object]]) -> float:
    began = time.perf_counter()
    api.register("replay", stream, observables, start="earliest", on_alarm="track")
    services.wait_for_cursor(api, "replay", RECORDS)
    seconds = time.perf_counter() - began
    api.ok("DELETE", "/v1/monitors/replay")
    return seconds


def rows() -> list[Row]:
    """The two take turns, so that both meet the machine in the same state."""
    records = workloads.healthy_records(20, RECORDS)
    monitor = {"observables": workloads.bounded(workloads.two_qubit_paulis(20, 200))}
    escd.detect(records[:1000], monitor)
    found = []
    with services.running() as (lab, _, api):
        for stream, size in (("imported", 8000), ("live", 400)):
            append(lab, stream, records, rounds=size)
            direct, replayed = [], []
            for _ in range(TRIALS):
                direct += times_of(1, lambda: escd.detect(records, monitor))
                replayed.append(_replay(api, stream, monitor["observables"]))
            ratio = median(direct) / median(replayed)
            found.append(
                (
                    f"replay of 3 million records in batches of {size:,}, first row's monitor",
                    f"{RECORDS / median(replayed):,.0f} records/s",
                    f"{ratio:.2f} of the rate of `escd.detect`",
                )
            )
    return found
