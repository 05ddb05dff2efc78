"""What /metrics says of monitors and their observables."""

import re
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from escd_core.monitor.spec import MonitorSpec
from escd_verifier.rest import collector
from escd_verifier.rest.monitor_views import Summaries
from escd_verifier.runner.labs import Labs
from escd_verifier.runner.pruning import PruningWarner
from escd_verifier.store import monitors, tables
from tests.support.api import BROKEN, OBSERVABLES, append, two_qubit_records
from tests.support.processes import ROOT


def test_values_ranges_and_what_is_firing(api, lab, stream):
    odd = 'x"} 1\\n{{'
    observables = [{"pauli": "Y0", "min": 0.5}, {"name": odd, "pauli": "X1", "min": 0, "max": 0.9}]
    api.register("tracks", stream, observables, on_alarm="track")
    api.register("stops", stream)
    api.register("pauses", stream, on_alarm="restart", holdoff=10**6)
    api.register("fine", stream, observables[1:])
    append(lab, stream, two_qubit_records(1, (BROKEN, 6000)), 1000)
    for name in ("tracks", "pauses", "fine"):
        api.until(name, cursor=7000)
    api.until("stops", status="alarmed")

    healths = {"tracks": "firing", "stops": "firing", "pauses": "holding_off", "fine": "healthy"}
    for name, health in healths.items():
        assert api.metric("escd_monitor_health", monitor=name, health=health) == 1
        assert api.metric("escd_monitor_firing", monitor=name) == (name != "fine")
    assert api.metric("escd_monitor_health", health="healthy") == 1
    assert api.metric("escd_observable_firing") == 1
    assert api.metric("escd_observable_firing", observable="Y0", side="min", qubits="0") == 1
    for name, value in (("Y0", -0.6), (odd, 0.5)):
        shown = api.metric("escd_observable_value", monitor="tracks", observable=name)
        assert shown == pytest.approx(value, abs=0.06)
    assert api.metric("escd_observable_max", monitor="tracks") == 0.9


def test_the_alerting_rules_use_metrics_that_exist(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    offered = {each.name + "_total" * (each.type == "counter") for each in families}
    used = set(re.findall(r"escd_\w+", (ROOT / "prometheus/rules.yml").read_text()))
    assert len(used) > 5
    assert used <= offered


@pytest.mark.parametrize(
    ("cap", "expected"),
    [(1, "m3"), (3, "m3 l5 l4"), (6, "s0 s1 m3 m0 l5 l4"), (12, None), (99, None)],
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_the_cap_keeps_what_is_firing_then_the_smallest_monitors(
    database, monkeypatch, cap, expected
):
    monkeypatch.setattr(collector, "OBSERVABLES", cap)
    for name, count, firing in (("l", 6, [4, 5]), ("s", 2, []), ("m", 4, [3])):
        spec = MonitorSpec(name=name, stream="s", observables=OBSERVABLES)
        options = monitors.Description.of(spec, []).options | {"observable_count": count}
        same = {"form": "pauli", "min": 0, "max": None, "weight": 1}
        described = monitors.Description(
            options, [same | {"name": f"{name}{i}"} for i in range(count)]
        )
        monitors.register(database, name, spec, "{}", described, monitors.StartPosition("0"), [])
        with database.write() as connection:
            own = tables.monitors.update().where(tables.monitors.c.id == name)
            connection.execute(own, {"condition": {"firing": [(i, "min") for i in firing]}})
    with database.read() as connection:
        rows = monitors.listed(connection)
        verifier = SimpleNamespace(labs=Labs([], None), pruning=PruningWarner(database, None))
        shown = list(map(Summaries(verifier, connection), rows))
        chosen = collector._within_the_cap(connection, rows, shown)
    omitted, _, lowest, *_ = collector._observable_gauges(chosen)
    names = {sample.labels["observable"] for sample in lowest.samples}
    assert len(names) == min(cap, 12) == 12 - sum(sample.value for sample in omitted.samples)
    assert expected is None or names == set(expected.split())
