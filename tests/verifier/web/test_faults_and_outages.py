"""A probed chip has a warm corner, then an outage, and then a detuned and a dephased qubit."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import probed
from tests.support.api import Api
from tests.support.page import feed, line_of, overflowing, press, scale
from tests.support.processes import run_escd

WARM = {"t1": dict.fromkeys(("40", "41", "42"), 35e-6)}
BAD = {"detuning": {"43": 30e3}, "t_phi": {"47": 20e-6}}
PHASES = ({}, 12_000), (WARM, 3000), ({}, 12_000), (BAD, 6000)
OUTAGE_AT, OUTAGE_SECONDS, COUNT = 24_000, 600, 33_000


def test_a_fault_is_named_drawn_and_accepted_around_an_outage(service, visit):
    lab = service("lab")
    verifier = service("verifier", "--lab", lab.address, "--stall-after", 300)
    start = time.time() - OUTAGE_SECONDS - 700

    def times(batch):
        return start + 10 * batch + OUTAGE_SECONDS * (1000 * batch >= OUTAGE_AT)

    records, own = probed.records(2, *PHASES), {"probes": probed.PROBES.described()}
    feed(lab, "chip", records, rounds=1000, times=times, **own)
    with Api(verifier.url) as api:
        monitor = {"name": "chip", "stream": "chip", "preset": "chip", "start": 0}
        api.ready().ok("POST", "/v1/monitors", monitor | {"limits": {"ZZ": None, "cz": 0.04}})
        api.until("chip", cursor=COUNT)
        options = {"expected": ["422", "503", "net::ERR_"], "timezone_id": "Asia/Kolkata"}
        page = visit(verifier, "/#monitor=chip&qubits=43", **options)
        _a_part_opens_on_its_fault(page)
        _the_outage_shows(page, run_escd("incidents", env={"ESCD_URL": verifier.url}))
        _a_region_has_rings_and_a_history(page)
        _limits_are_set_in_their_units(page, api)
        _one_incident_is_accepted(page, api)

        lab.kill()
        verifier.kill()
        verifier.start()
        page.goto(f"{verifier.url}/#monitor=chip&qubits=43")
        page.reload()
        _the_chip_outlasts_its_lab(page)
        assert api.ok("GET", "/v1/streams/chip")["status"] == "unreachable"

        lab.start()
        feed(lab, "chip", records[-1000:], COUNT, times=lambda _: time.time(), **own)
        api.until("chip", cursor=COUNT + 1000)
        expect(page.locator("#plots")).to_have_css("opacity", "1")
        expect(page.locator("#part-values")).to_contain_text("±")
        # Nine tenths of their records are from before this second outage.
        expect(page.locator("#part-values")).to_have_css("opacity", "0.5")


def _a_part_opens_on_its_fault(page):
    title, plot = page.locator("#part-history h4"), page.locator("#part-history .plot")
    expect(page.locator("#part-faults")).to_contain_text("Qubit 43: detuning is outside")
    expect(title).to_have_text("Detuning, in kHz")
    limits = [float(each.get_attribute("y1")) for each in plot.locator(".threshold").all()]
    assert scale(plot, "y").of(np.array(limits)) == pytest.approx([-8.5, 11.5], abs=1.5)
    assert line_of(plot)[1][-1] == pytest.approx(30, abs=3)

    page.get_by_label("Colour by").select_option("readout")
    page.locator(".chip [data-key='47']").click()
    expect(page.locator("#part-faults")).to_contain_text("Qubit 47: T2 is below")
    expect(title).to_have_text("T2, in µs")
    assert scale(plot, "y")(".threshold", "y1") == pytest.approx(50, abs=5)


def _the_outage_shows(page, report):
    expect(page.locator(".row .gap").last).to_contain_text(
        re.compile("Not watched: nothing was measured.*10 min 10 s")
    )
    for plot in map(page.locator, ("#part-history .plot", "#evidence .plot")):
        left, width = (float(plot.locator(".gap rect").get_attribute(a)) for a in ("x", "width"))
        pieces = plot.locator(".line").get_attribute("d").split("M")[1:]
        before, after = ([*map(float, re.findall(r"(?:^|L)(\S+) ", each))] for each in pieces)
        assert (max(before), min(after)) == pytest.approx((left, left + width), abs=0.2)
        assert width == pytest.approx(after[-1] / 3, rel=0.05)
    assert re.search(r" 10 min 10 s +not watched +chip .* nothing was measured", report.stdout)
    assert "had nothing to watch for 10 min 10 s" in report.stderr


def _a_region_has_rings_and_a_history(page):
    expect(page.locator(".chip .recent text")).to_have_text(["40", "41", "42"])
    page.locator("a.incident", has_text="Qubits 40, 41, 42").click()
    expect(page.locator("#part-faults")).to_contain_text("T1 is past its limit on 3 qubits")
    expect(page.locator("#part-history h4")).to_have_text(re.compile("T1 of qubit 4[012], in µs"))
    _, t1 = line_of(page.locator("#part-history .plot"))
    assert t1.min() < 45 < 100 < t1[0]


def _limits_are_set_in_their_units(page, api):
    page.set_viewport_size({"width": 360, "height": 740})
    press(page, "Set limits")
    form = page.locator("#monitor-form")
    expect(form.get_by_label("ZZ, at most (kHz)")).to_have_value("off")
    expect(form.get_by_label("CZ error, at most (%)")).to_have_value("4")
    t1 = form.get_by_label("T1, at least (µs)")
    for wrong, said in (("0,5", "write a fraction as 0.5"), ("9: 60", "qubit 9 is not probed")):
        t1.fill(wrong)
        press(form, "Save")
        expect(t1).to_have_accessible_description(re.compile(said))
    assert overflowing(page) == []
    t1.fill("80, 41: 0.06ms, 42: 3x, 44: off")
    form.get_by_label("Over-rotation").fill("±2")
    press(form, "Save")
    expect(form).to_be_hidden()
    shown = {each["name"]: each for each in api.monitor("chip")["observables"]}
    t1s = [shown[f"T1 of qubit {qubit}"]["min"] for qubit in (40, 41, 42)]
    assert t1s == pytest.approx([80e-6, 60e-6, 40e-6], rel=0.1)
    assert shown["over-rotation of qubit 40"]["tolerance"] == 0.02
    assert shown["CZ error of coupler 40-41"]["max"] == 0.04
    assert not any(name.startswith("ZZ") or name == "T1 of qubit 44" for name in shown)
    press(page, "Set limits")
    expect(t1).to_have_value("80µs, 41: 0.06ms, 42: 3x, 44: off")
    press(form, "Cancel")


def _one_incident_is_accepted(page, api):
    dialog = page.locator("#confirm-dialog")
    press(page.locator(".row", has_text="Qubit 47"), "Accept")
    expect(dialog.locator("li")).to_have_text(["T2 of qubit 47"])
    expect(dialog).to_contain_text("1 other incident stays open")
    assert overflowing(page) == []
    press(dialog, "Accept")
    expect(page.locator(".incident.open strong")).to_have_text(["Qubit 43:"])
    history = api.everything("/v1/monitors/chip/history", qubit=47)
    assert history[0]["start"] == 0  # as the dialog has promised
    assert history[0]["values"]["t2"]["value"] > 70e-6


def _the_chip_outlasts_its_lab(page):
    expect(page.locator(".chip .qubit text")).to_contain_text(["40", "41", "42"])
    expect(page.locator("#part-faults")).to_contain_text("Qubit 43: detuning")
    expect(page.locator("#part-history h4")).to_have_text("Detuning, in kHz")
    assert line_of(page.locator("#part-history .plot"))[1][-1] == pytest.approx(30, abs=3)
    expect(page.locator("#part-values [data-key=t1]")).to_contain_text(re.compile(r"1[456]\d µs"))
    expect(page.locator("#part-values")).to_have_css("opacity", "0.5")
    press(page, "Edit")
    press(page, "Add an observable")
    page.get_by_label("Definition").fill("Z0")
    expect(page.locator("#observable-rows output")).to_contain_text("is not available: nothing")
    press(page, "Cancel")
