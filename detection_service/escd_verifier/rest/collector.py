"""The Prometheus metrics that describe the store and the labs."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import sqlalchemy as sa
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from escd_api import views
from escd_core.quantities.table import QUANTITIES
from escd_core.reports.chip import Chip
from escd_core.reports.incident import Incident
from escd_core.reports.trace import WatchedObservable
from escd_verifier.metrics import STORE_ERRORS
from escd_verifier.rest import streams, webhooks
from escd_verifier.rest.monitor_views import Summaries, with_values
from escd_verifier.runner.labs import LabStream
from escd_verifier.store import incidents, monitors, outbox
from escd_verifier.store import webhooks as stored_webhooks
from escd_verifier.store.listing import Filter
from escd_verifier.store.tables import Row, now
from escd_verifier.verifier import Verifier

OBSERVABLES = 5_000
"""Of all monitors together. Each has up to four series."""

_MONITOR, _QUBITS_IN_A_LABEL = ["monitor", "stream"], 16

_SUFFIXES = {each.unit.name: each.unit.metric for each in QUANTITIES.values()}
"""A metric has one unit, which ends its name."""

Chosen = list[tuple[views.MonitorSummary, list[WatchedObservable]]]


class StateCollector(Collector):
    """Read from the store and the labs at each scrape, so every verifier reports them all."""

    def __init__(self, verifier: Verifier, chips: Sequence[tuple[LabStream, Chip]]) -> None:
        self._verifier, self._chips = verifier, chips

    def collect(self) -> Iterator[Metric]:
        verifier = self._verifier
        yield _gauge(
            "lab_up",
            "1 if the lab answers.",
            ["lab"],
            (([lab.name], lab.error is None) for lab in verifier.labs.all),
        )
        subscriptions = Counter(each.stream for each in list(verifier.subscriptions))
        yield _gauge(
            "subscriptions",
            "Subscriptions that this verifier holds.",
            ["stream"],
            (([stream], count) for stream, count in subscriptions.items()),
        )
        yield from _chip_gauges(self._chips)
        try:
            offered = streams.shown(verifier)
            with verifier.database.read() as connection:
                rows = monitors.listed(connection)
                shown = list(map(Summaries(verifier, connection), rows))
                chosen = _within_the_cap(connection, rows, shown)
                totals = incidents.counts(connection)
                firing = incidents.listed(connection, Filter(firing=True))
                deliveries = outbox.counts(connection)
                time, receivers = now(connection), stored_webhooks.listed(connection, 0, None)
        except SQLAlchemyError:
            # The counter of store errors is most needed just now.
            STORE_ERRORS.inc()
            return
        yield _gauge(
            "stream_records",
            "Records archived so far.",
            ["lab", "stream"],
            (([s.lab, s.name], s.next_index) for s in offered),
        )
        yield _gauge(
            "stream_status",
            "1 for the stream's present status.",
            ["lab", "stream", "status"],
            (([s.lab, s.name, s.status], 1) for s in offered),
        )
        yield _gauge(
            "monitor_status",
            "1 for the monitor's present status.",
            ["monitor", "stream", "status"],
            (([m.name, m.stream, m.status], 1) for m in shown),
        )
        yield _gauge(
            "monitor_health",
            "1 for the monitor's present health.",
            ["monitor", "stream", "health"],
            (([m.name, m.stream, m.health], 1) for m in shown),
        )
        for name, field, text in (
            ("firing", "firing", "Open alarms; 1 if it has stopped or just restarted at one."),
            ("unwatched", "unwatched", "Observables that are left out or go unmeasured."),
            ("lag_records", "lag", "Archived records that the monitor has not committed."),
            ("log_statistic", "log_statistic", "The logarithm of the evidence."),
            ("log_threshold", "log_threshold", "The logarithm of 1/alpha."),
        ):
            samples = (([m.name, m.stream], getattr(m, field)) for m in shown)
            yield _gauge(f"monitor_{name}", text, _MONITOR, samples)
        yield _gauge(
            "monitor_measured_timestamp_seconds",
            "When the last record that it read was measured.",
            _MONITOR,
            (([m.name, m.stream], m.measured_at.timestamp()) for m in shown if m.measured_at),
        )
        alarms = CounterMetricFamily("escd_alarms", "Alarms raised.", labels=_MONITOR)
        for monitor in shown:
            alarms.add_metric([monitor.name, monitor.stream], monitor.alarm_count)
        yield alarms
        opened = CounterMetricFamily("escd_incidents", "Incidents opened.", labels=_MONITOR)
        for row in rows:
            opened.add_metric([row.name, row.stream], totals.get(row.id, 0))
        yield opened
        yield from _incident_gauges(rows, firing)
        yield from _observable_gauges(chosen)
        yield _gauge(
            "webhook_status",
            "1 for the webhook's present status.",
            ["webhook", "status"],
            (([row.id, webhooks.shown(row, time).status], 1) for row in receivers),
        )
        yield _gauge(
            "deliveries",
            "Deliveries in the outbox and its log.",
            ["webhook", "status"],
            (([webhook, status], count) for webhook, status, count in deliveries),
        )


def _within_the_cap(
    connection: sa.Connection, rows: Sequence[Row], shown: list[views.MonitorSummary]
) -> Chosen:
    """Firing observables first, then those of the smallest monitors, which a chip's would hide."""
    by_size = sorted(zip(rows, shown, strict=True), key=lambda pair: pair[1].observable_count)
    firing_room = min(OBSERVABLES, sum(monitor.firing for monitor in shown))
    room, chosen = OBSERVABLES - firing_room, []
    for row, monitor in by_size:
        own = min(monitor.firing, firing_room)
        found = with_values(connection, row) if room + own else []
        kept = sorted(found, key=lambda each: each.firing is None)[: room + own]
        room, firing_room = room + own - len(kept), firing_room - own
        chosen.append((monitor, kept))
    return chosen


def _observable_gauges(chosen: Chosen) -> Iterator[Metric]:
    yield _gauge(
        "monitor_observables_omitted",
        f"Observables with no series, since only {OBSERVABLES} in all have them.",
        _MONITOR,
        (([m.name, m.stream], max(0, m.observable_count - len(kept))) for m, kept in chosen),
    )
    names = ["monitor", "stream", "observable"]
    labelled = [([m.name, m.stream, each.name], each) for m, kept in chosen for each in kept]
    for field, text in (
        ("value", "Its mean over about the last 10,000 records that the monitor read."),
        ("min", "The lowest healthy value."),
        ("max", "The highest healthy value."),
    ):
        samples = ((labels, getattr(each, field)) for labels, each in labelled)
        yield _gauge(f"observable_{field}", text, names, samples)
    yield _gauge(
        "observable_firing",
        "1 while a side has a tracked alarm that is not resolved.",
        [*names, "side", "qubits"],
        (
            ([*labels, each.firing, " ".join(map(str, each.qubits))], 1)
            for labels, each in labelled
            if each.firing
        ),
    )


def _incident_gauges(rows: Sequence[Row], firing: Sequence[Incident]) -> Iterator[Metric]:
    counts = Counter(each.monitor for each in firing)
    samples = (([row.name, row.stream], counts[row.name]) for row in rows)
    yield _gauge("monitor_incidents", "Open incidents.", _MONITOR, samples)
    names = [*_MONITOR, "incident", "scope", "qubits", "cause"]
    labelled = [
        ([i.monitor or "", i.stream or "", i.id, i.scope, _qubits(i.qubits), i.cause], i)
        for i in firing
    ]
    yield _gauge("incident_open", "1 while it is open.", names, ((own, 1) for own, _ in labelled))
    for field, (unit, suffix) in product(("before", "after"), _SUFFIXES.items()):
        values = ((own, getattr(each, field)) for own, each in labelled if each.unit == unit)
        text = f"The cause's value {field} the change."
        yield _gauge(f"incident_{field}_{suffix}", text, names, values)


def _chip_gauges(chips: Sequence[tuple[LabStream, Chip]]) -> Iterator[Metric]:
    names = ["lab", "stream", "qubits"]
    parts = [([f.lab.name, f.stream.name, _qubits(p.qubits)], p) for f, c in chips for p in c.items]
    tested = ((labels, part.tested) for labels, part in parts)
    yield _gauge("chip_tested", "0 for a qubit or coupler that was left out.", names, tested)
    values = [([*own, name], v) for own, part in parts for name, v in part.values.items()]
    texts = {"value": "A part's estimated quantity.", "stderr": "That estimate's standard error."}
    for (field, text), (unit, suffix) in product(texts.items(), _SUFFIXES.items()):
        samples = ((labels, getattr(v, field)) for labels, v in values if v.unit == unit)
        yield _gauge(f"chip_{field}_{suffix}", text, [*names, "quantity"], samples)
    yield _gauge(
        "chip_measured_timestamp_seconds",
        "When the last record behind these values was measured.",
        names[:2],
        (
            ([f.lab.name, f.stream.name], c.measured_at.timestamp())
            for f, c in chips
            if c.measured_at
        ),
    )


def _qubits(qubits: Sequence[int]) -> str:
    shown = " ".join(map(str, qubits[:_QUBITS_IN_A_LABEL]))
    return f"{shown} ..." if len(qubits) > _QUBITS_IN_A_LABEL else shown


def _gauge(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]
) -> Metric:
    family = GaugeMetricFamily(f"escd_{name}", text, labels=labels)
    for values, number in samples:
        if number is not None:
            family.add_metric(values, number)
    return family
