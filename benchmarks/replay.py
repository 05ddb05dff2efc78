"""A replay through the archive, gRPC and the verifier, against `escd.detect` in process."""

import time

import escd
from benchmarks import services, workloads
from benchmarks.timing import Row, best_of
from tests.support.api import append

RECORDS = 3_000_000


def rows() -> list[Row]:
    records = workloads.healthy_records(20, RECORDS)
    observables = workloads.bounded(workloads.two_qubit_paulis(20, 200))
    direct = RECORDS / best_of(2, lambda: escd.detect(records, {"observables": observables}))
    found = []
    with services.running() as (lab, _, api):
        for name, size in (("imported", 8000), ("live", 400)):
            append(lab, name, records, rounds=size)
            began = time.perf_counter()
            api.register(name, name, observables, start="earliest")
            services.wait_for_cursor(api, name, RECORDS)
            rate = RECORDS / (time.perf_counter() - began)
            found.append(
                (
                    f"replay of 3 million records in batches of {size:,}, first row's monitor",
                    f"{rate:,.0f} records/s",
                    f"`escd.detect`: {direct:,.0f} records/s",
                    f"{rate / direct:.2f} of its rate; target 0.5",
                    rate >= direct / 2,
                )
            )
    return found
