"""The engine's monitor, driven directly."""

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor import edits
from escd_core.monitor.accepting import Accepted, afresh_on
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_shared.records import Records, Shape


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
    if unread := edits.unread_baseline(old, new):
        feed(new, records, unread.stop)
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


def accepted(old, records, qubits, start):
    """The monitor that takes over from `old` at a reset of some qubits, and what it kept."""
    new = Monitor(old.spec, records.shape, old.facts)
    new.restore(old.save())
    afresh = afresh_on(old, Accepted(qubits, None, (), ()), start)
    if afresh.learner and start < old.cursor:
        feed(afresh.learner, records, old.cursor)
    return new, edits.take_over(old, new, afresh)


def coins(seed, *phases, shots=1):
    """Records in Z. A phase is each qubit's chance of a 1, and a number of records."""
    rng = np.random.default_rng(seed)
    bits = np.vstack([rng.random((count, np.size(rates))) < rates for rates, count in phases])
    bits = bits.astype(np.uint8)
    shape = Shape(bits.shape[1], "local", shots)
    return Records(shape, np.full_like(bits[::shots], 2), bits, chosen=True)
