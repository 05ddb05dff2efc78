"""The Prometheus metrics that describe the store and the labs."""

from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from escd_verifier.metrics import STORE_ERRORS
from escd_verifier.rest import streams
from escd_verifier.rest.monitor_views import summary
from escd_verifier.store import monitors, outbox
from escd_verifier.verifier import Verifier


class StateCollector(Collector):
    """Read from the store and the labs at each scrape, so every verifier reports them all."""

    def __init__(self, verifier: Verifier) -> None:
        self._verifier = verifier

    def collect(self) -> Iterator[Metric]:
        verifier, by_uuid = self._verifier, self._verifier.labs.by_uuid()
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
        try:
            offered = streams.shown(verifier, verifier.labs.streams())
            with verifier.database.read() as connection:
                shown = [summary(row, by_uuid) for row in monitors.listed(connection)]
                deliveries = outbox.counts(connection)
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
        for name, field, text in (
            ("lag_records", "lag", "Archived records that the monitor has not committed."),
            ("log_statistic", "log_statistic", "The logarithm of the evidence."),
            ("log_threshold", "log_threshold", "The logarithm of 1/alpha."),
        ):
            samples = (([m.name, m.stream], getattr(m, field)) for m in shown)
            yield _gauge(f"monitor_{name}", text, ["monitor", "stream"], samples)
        alarms = CounterMetricFamily("escd_alarms", "Alarms raised.", labels=["monitor", "stream"])
        for monitor in shown:
            alarms.add_metric([monitor.name, monitor.stream], monitor.alarm_count)
        yield alarms
        yield _gauge(
            "deliveries",
            "Deliveries in the outbox and its log.",
            ["webhook", "status"],
            (([webhook, status], count) for webhook, status, count in deliveries),
        )


def _gauge(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]
) -> Metric:
    family = GaugeMetricFamily(f"escd_{name}", text, labels=labels)
    for values, number in samples:
        if number is not None:
            family.add_metric(values, number)
    return family
