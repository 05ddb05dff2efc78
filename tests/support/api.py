"""A plain view of the REST API and the archive, for tests, the soak run and benchmarks."""

import asyncio
from dataclasses import fields
from urllib.parse import quote

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient
from escd_shared.layout import Layout
from escd_shared.records import Records
from tests.support import born
from tests.support.processes import eventually

HEALTHY, BROKEN = [[0, 0.9, 0], [0.5, 0, 0.7]], [[0, -0.6, 0.3], [0.5, 0, 0.7]]
OBSERVABLES = [
    {"name": "y", "pauli": "Y0", "min": 0.5},
    {"name": "energy", "terms": [["XI", 0.5], ["ZI", -1]], "min": -1, "max": 0},
]
STOPPING = {"observables": OBSERVABLES, "on_alarm": "stop"}


def two_qubit_records(seed, *phases):
    """`phases` are (Bloch vectors, rounds). `OBSERVABLES` hold for HEALTHY and fail for BROKEN."""
    rng = np.random.default_rng(seed)
    return Records.concatenate([born.product_records(rng, *phase) for phase in phases])


def append(lab, stream, records, first_index=0, rounds=500, credentials=None, times=None, **flags):
    """`times` gives each batch the second at which it was measured. Else the lab stamps it."""
    known = {each.name: flags.pop(each.name) for each in fields(Layout) if each.name in flags}
    flags.setdefault("layout", Layout.checked(records.shape.qubits, **known))

    async def run():
        index = first_index
        async with ArchiveClient(Address.parse(lab.address, "lab"), credentials) as client:
            for number, piece in enumerate(records.split(rounds)):
                at = int(times(number)) * 10**9 if times else 0
                sent = batch.encode(piece, index, started_at=at, ended_at=at)
                await client.append(stream, sent, **flags)
                index += len(piece)

    asyncio.run(run())


def describe(lab, stream):
    async def run():
        async with ArchiveClient(Address.parse(lab.address, "lab")) as client:
            return (await client.describe(stream)).stream

    return asyncio.run(run())


def findings(alarms):
    """The parts of alarms, from REST or from `escd.detect`, that the records alone determine."""
    plain = [each if isinstance(each, dict) else each.model_dump() for each in alarms]
    keys = "record", "log_statistic", "changepoint", "suspects", "resolved_record"
    return [[alarm[key] for key in keys] for alarm in plain]


def diagnoses(incidents):
    """As `findings`, for incidents."""
    plain = [each if isinstance(each, dict) else each.model_dump() for each in incidents]
    keys = "summary", "scope", "qubits", "cause", "before", "after", "stderr", "alarm_count"
    keys += "changepoint", "record", "resolved_record", "resolved_by"
    return [[incident[key] for key in keys] for incident in plain]


class Api(httpx.Client):
    def __init__(self, url, **options):
        super().__init__(base_url=url, timeout=120, trust_env=False, **options)

    def ok(self, method, path, body=None, **options):
        response = self.request(method, path, json=body, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def ready(self):
        def answers():
            try:
                return self.get("/readyz").is_success
            except httpx.TransportError:
                return False

        eventually(answers)
        return self

    def register(self, name, stream, observables=OBSERVABLES, **options):
        """With no preset it stops at an alarm by default, so that a test can wait for that."""
        monitor = {"name": name, "stream": stream, "observables": observables} | options
        if "preset" not in options:
            monitor.setdefault("on_alarm", "stop")
        return self.ok("POST", "/v1/monitors", monitor)

    def subscribe(self, url, **options):
        return self.ok("POST", "/v1/webhooks", {"url": url} | options)

    def monitor(self, name):
        return self.ok("GET", f"/v1/monitors/{quote(name, safe='')}")

    def until(self, name, **fields):
        """The monitor, once it shows these values."""
        seen = [None]

        def matches():
            seen[0] = self.monitor(name)
            return fields.items() <= seen[0].items()

        try:
            eventually(matches)
        except AssertionError:
            raise AssertionError(f"{seen[0]} never showed {fields}") from None
        return seen[0]

    def everything(self, path, **params):
        items = []
        while True:
            page = self.ok("GET", path, params=params)
            items += page["items"]
            if page["next"] is None:
                return items
            params["cursor"] = page["next"]

    def alarms(self, name):
        return self.everything("/v1/alarms", monitor=name)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )
