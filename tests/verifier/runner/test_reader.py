import uuid
from types import SimpleNamespace

import pytest

import escd
from escd_shared import batch
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.runner.reader import Reader
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.step_size import StepSize
from tests.support.api import BROKEN, HEALTHY, OBSERVABLES, findings, two_qubit_records
from tests.support.buffers import buffer_of

RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 1000))


def watch_of(observables=OBSERVABLES, start=0, **options):
    monitor = Monitor(MonitorSpec(observables=observables, **options), RECORDS.shape)
    monitor.begin(start)
    row = SimpleNamespace(
        name="m", run=str(uuid.uuid4()), status="watching", reason=None, cursor=start, alarms=0
    )
    return RunningMonitor(row, "lease", monitor, None)


def read_everything(watches, stop=5000):
    buffer = buffer_of([batch.encode(RECORDS[at : at + 100], at) for at in range(0, stop, 100)])
    reader, steps = Reader(buffer, StepSize(RECORDS.shape)), []
    while buffer.backlog:
        steps.append(reader.step([watch for watch in watches if watch.active]))
    return steps


def test_watches_that_read_together_find_what_each_would_offline():
    options = [{}, {"on_alarm": "restart", "start": 777}, {"betting": "cbce", "start": 3500}]
    watches = [watch_of(**each) for each in options]
    steps = read_everything(watches)
    offline = [escd.detect(RECORDS, {"observables": OBSERVABLES} | each) for each in options]
    for watch, expected in zip(watches, offline, strict=True):
        progress = watch.take_progress()
        assert findings(progress.alarms) == findings(expected.alarms) != []
        assert progress.columns["status"] == expected.status
        assert (
            progress.last_batch.first_index < watch.monitor.cursor <= progress.last_batch.stop_index
        )
        assert sum(point.rounds for point in progress.points) == expected.records
    assert sum(step.records for step in steps) == sum(each.records for each in offline)
    assert sum(step.alarms for step in steps) == sum(len(each.alarms) for each in offline)


def test_a_detector_that_crashes_fails_alone():
    sound, broken = watch_of(), watch_of(betting="cbce")
    broken.monitor.detector.betting = None
    read_everything([broken, sound])
    assert (broken.status, sound.status) == ("failed", "alarmed")
    assert broken.reason.startswith("the detector crashed: AttributeError")


def test_a_sweep_charges_each_watch_by_its_size():
    light, heavy = (watch_of([{"pauli": "Y0", "min": 0}] * count) for count in (1, 50))
    for watch in (light, heavy):
        watch.read = lambda *_: None  # whose own time would be charged too
    read_everything([light, heavy], 100)
    assert heavy.seconds / light.seconds == pytest.approx(50)
