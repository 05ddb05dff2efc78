"""The engine's monitor, driven directly."""

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor import edits
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec


def monitor_for(records, document):
    facts = StreamFacts(random_settings=not records.chosen)
    monitor = Monitor(MonitorSpec(**document), records.shape, facts)
    monitor.begin(document.get("start", 0))
    return monitor


def feed(monitor, records, stop=None):
    """The events up to record `stop`. `records` begin at 0."""
    start = min(monitor.cursor, len(records) if stop is None else stop)
    return monitor.feed(Snapshots(records[start:stop]), start)


def edited(old, records, document):
    """The monitor that takes over from `old`, and what it kept."""
    new = Monitor(MonitorSpec(**document), records.shape, old.facts)
    new.begin(old.origin)
    edits.keep_baseline(old, new)
    if edits.has_passed_baseline(old, new):
        feed(new, records, new.baseline.stop)
        edits.keep_baseline(old, new)
    return new, edits.take_over(old, new)


def restored_at(stops, records, document):
    """The events and the last monitor, if one is saved and built anew before each of the stops."""
    monitor, events = monitor_for(records, document), []
    for stop in stops:
        stored, monitor = monitor.save(), monitor_for(records, document)
        monitor.restore(stored)
        events += feed(monitor, records, stop)
    return events, monitor
