"""Prometheus counters of this process. `rest/collector.py` reads the other metrics."""

from prometheus_client import Counter

RECORDS = Counter(
    "escd_records_processed", "Records read by monitors, once for each monitor.", ["stream"]
)
ATTEMPTS = Counter("escd_delivery_attempts", "Webhook attempts.", ["outcome"])
STORE_ERRORS = Counter("escd_store_errors", "Failed reads and writes of the store.")
