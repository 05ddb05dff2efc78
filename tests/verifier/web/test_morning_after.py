"""What someone sees who was away: incidents, the chip's values, and their history."""

import re
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from escd import Records
from tests.support import probed
from tests.support.page import after_a_poll, feed, line_of, overflowing, press, scale

POOR_CZ = {"cz_error": {"42-47": 0.03}}


def test_a_nights_faults_are_listed_placed_on_the_chip_and_plotted(api, lab, verifier, visit, name):
    """A batch of 1,000 records ends each minute, and the last one three hours ago."""
    phases = ({}, 20_000), (probed.SHORT_T1, 10_000), ({}, 20_000), (POOR_CZ, 15_000)
    start = int(time.time()) - 3 * 3600 - 64 * 60
    records, probes = probed.records(1, *phases), probed.PROBES.described()
    feed(lab, name, records, rounds=1000, times=lambda n: start + 60 * n, probes=probes)
    api.ok("POST", "/v1/monitors", {"name": name, "stream": name, "preset": "chip", "start": 0})
    api.until(name, cursor=65_000)
    over, _ = api.everything("/v1/incidents", monitor=name)
    # Wherever it is now 1 in the morning, so that the night's times always have their longer form.
    zone = ZoneInfo(f"Etc/GMT{(time.gmtime().tm_hour + 11) % 24 - 12:+d}")
    page = visit(verifier, timezone_id=zone.key, viewport={"width": 1280, "height": 720})

    rows = page.locator("a.incident")
    expect(rows).to_contain_text(["Coupler 42-47: CZ error is above", "Qubit 41: T1 is below"])
    expect(rows.last).to_be_in_viewport(ratio=0.9)
    expect(page.locator("#incident-counts")).to_have_text(
        "1 open · 2 in the last 24 hours · 1 monitor not watching"
    )
    began, ended = (start + 60 * (over[key] // 1000) for key in ("changepoint", "resolved_record"))
    clocks = [f"{datetime.fromtimestamp(each, zone):%Y-%m-%d %H:%M:%S}" for each in (began, ended)]
    lasted = f"{(ended - began) // 60} min 0 s"
    expect(rows.last.locator("[data-label]")).to_contain_text([*clocks, lasted])
    expect(rows.first).to_contain_text(re.compile(r"still open last watched 3 h \d+ min ago"))
    later, earlier = (each.bounding_box() for each in rows.locator("rect").all())
    assert (later["x"] - earlier["x"]) / earlier["width"] == pytest.approx(
        30 * 60 / (ended - began), rel=0.15
    )

    def part(key):
        return page.locator(f".chip [data-key='{key}']")

    expect(page.locator("#detail-head")).to_contain_text(re.compile("dimmed is from .*3 h .* ago"))
    expect(part("44").locator("title")).to_contain_text(re.compile(r"T1 (18|19|20)\d ± \d+ µs"))
    expect(page.locator("#detail-head")).not_to_contain_text("UTC")
    expect(page.locator(".row .gap")).to_contain_text(re.compile(r"goes on\s*3 h"))
    for dimmed in ("#chip-drawing", "#plots", "#part-values", "#evidence"):
        expect(page.locator(dimmed)).to_have_css("opacity", "0.5")
    expect(part("41")).to_contain_class("recent")
    for untested in ("48", "47-48"):
        expect(part(untested).locator(".cross")).to_be_visible()
        expect(part(untested)).to_contain_text("not tested")
    page.get_by_label("Colour by").select_option("cz")
    expect(part("42-47")).to_contain_class("level-3 firing")
    expect(part("41-42")).to_contain_class("level-0")
    expect(page.locator("#part-values a").first).to_contain_text("Coupler 42–47")
    page.get_by_label("Colour by").select_option("readout")
    expect(part("43")).to_contain_class("level-1")

    plot = page.locator("#part-history .plot")
    part("43").click()
    expect(page.locator("#part-history h4")).to_have_text("Readout error, in %")
    assert line_of(plot)[1].mean() == pytest.approx(1.75, abs=0.2)
    rows.last.click()
    expect(page.locator("#part-history h4")).to_have_text("T1, in µs")
    expect(page.get_by_label("Records to plot")).to_have_value("alarm")
    _, t1 = line_of(plot)
    assert (t1[0], t1.min(), t1[-1]) == pytest.approx((150, 50, 150), rel=0.25)
    expect(page.locator("#observables")).to_be_hidden()
    page.get_by_text("Each limit, one by one").click()
    first = page.locator("#observables figure").first
    expect(first).to_contain_text(re.compile(r"T1 of qubit 41 healthy: at least 7\d(\.\d)? µs"))

    page.set_viewport_size({"width": 360, "height": 740})
    rows.first.click()
    expect(page.locator("#part-history h4")).to_have_text("CZ error, in %")
    expect(part("42-47")).to_be_in_viewport()
    assert overflowing(page) == []
    page.get_by_text("Latest alarms").click()
    page.evaluate("document.body.style.font = '0.875rem monospace'")  # wider than any usual one
    for width in (900, 360):
        page.set_viewport_size({"width": width, "height": 740})
        after_a_poll(page)
        assert overflowing(page) == []
    press(page, "Reset these qubits")
    expect(page.get_by_label("Only these qubits")).to_have_value("42, 47")
    refused = api.post(f"/v1/monitors/{name}/reset", json={"qubits": [1]})
    assert "qubit 1 is not probed" in refused.json()["detail"]
    press(page.locator("#confirm-dialog"), "Reset")
    expect(page.locator("a.incident", has_text="42-47")).to_contain_text("by the reset")


def test_a_stretch_is_drawn_and_described_by_its_own_records(api, lab, verifier, visit, name):
    """Z0 falls from 0.97 to 0.4 for 600 records of 400,000. Z1 falls later, and for good."""
    chances = np.full((400_000, 2), 0.015)
    chances[100_000:100_600, 0] = chances[300_000:, 1] = 0.3
    bits = np.random.default_rng(0).random(chances.shape) < chances
    feed(lab, name, Records.from_shots(bits), rounds=20_000, chosen_settings=True)
    observables = [{"pauli": f"Z{qubit}", "min": 0.9} for qubit in (0, 1)]
    api.register(name, name, observables, start=0, on_alarm="track")
    api.until(name, cursor=400_000, alarm_count=2)
    page = visit(verifier, f"/#monitor={name}&qubits=0")
    plot, caption = page.locator("#observables .plot"), page.locator("#observables figcaption")
    expect(plot).to_be_visible()
    expect(page.locator("#plots")).to_have_css("opacity", "1")
    page.get_by_label("Axis").select_option("record")
    page.get_by_label("Records to plot").select_option("alarm")
    assert scale(plot, "x")(".changepoint", "x1") == pytest.approx(100_000, abs=30)
    _, values = line_of(plot)
    assert values[0] == pytest.approx(0.97, abs=0.02)
    assert values.min() < 0.6

    page.goto(f"{verifier.url}/#monitor={name}&qubits=1")
    page.get_by_label("Records to plot").select_option("chosen")
    page.get_by_label("Plot from").fill("150,000")
    for to, where, said in [
        ("250,000", caption, re.compile(r"^Records 1[45]\d,\d+ to 25\d,\d+: 0\.9(69|70|71)")),
        ("100,000", page.locator("#history-note"), "ends before it begins"),
        ("150,000", page.locator("#history-note"), "No records lie in this stretch"),
        ("soon", page.locator("#history-note"), "Write a record, or a time"),
    ]:
        page.get_by_label("Plot to").fill(to)
        expect(where).to_contain_text(said)
    page.get_by_label("Plot from").fill("2020-01-01")
    page.get_by_label("Plot to").fill("2020-01-02")
    expect(page.locator("#history-note")).to_contain_text("It has read records 0 to 399,999")
    expect(plot).to_have_count(0)
