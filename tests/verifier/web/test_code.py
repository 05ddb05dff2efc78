"""A code that is recorded live: its incident, its map, and accepting it."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

import escd
from tests.support.codes import CHIP, Memory
from tests.support.page import line_of, overflowing, press


def test_a_recorded_fault_is_named_drawn_and_accepted(api, lab, verifier, visit, name, tmp_path):
    memory = Memory(distance=3)
    faults = ("data", (10,), 0.04), ("readout", (14,), 0.03)

    def record(*stretches):
        with escd.Recorder(name, code=memory.circuit, lab=lab.address, spool=tmp_path) as recorder:
            for shots in stretches:
                recorder.append(recorder.draw(len(shots)), shots)

    measurements = memory.circuit.compile_sampler(seed=1).sample(15_000)
    events = memory.circuit.compile_m2d_converter().convert(
        measurements=measurements, append_observables=False
    )
    faulty = memory.shots(8000, *faults)
    with ThreadPoolExecutor() as pool:
        pool.submit(record, measurements, faulty).result()
    api.ok("POST", "/v1/monitors", {"name": name, "stream": name, "start": 0} | CHIP)
    api.until(name, cursor=23_000)
    ancilla, data = incidents = api.everything("/v1/incidents", monitor=name)
    offline = escd.detect(memory.records(events, faulty), CHIP).incidents
    assert [each["summary"] for each in incidents] == [each.summary for each in offline]
    assert "since about" not in str(offline)  # each summary has its start
    assert (ancilla["qubits"], data["qubits"]) == ([14], [10])

    page = visit(verifier, viewport={"width": 1280, "height": 900})
    page.locator("a.incident", has_text="Qubit 10 at (3, 3)").click()
    expect(page.locator("#history-title h3")).to_have_text("Qubit 10")
    expect(page.locator("#plots figure h4")).to_contain_text(["stabilizer of qubit"] * 3)
    expect(page.locator("#part-faults")).to_contain_text("more error a round")
    rates = line_of(page.locator("#plots .plot").first)[1]
    assert 1 < rates[0] < rates[-1] - 2 < 10  # in per cent
    expect(page.locator("#plots figure").first).to_contain_text(re.compile(r"at most [\d.]+%"))
    expect(page.locator(".chip .large text")).to_have_text(["10", "14"])
    expect(page.locator(".chip .pair")).to_have_count(24)
    places = memory.circuit.get_final_qubit_coordinates()
    boxes = [page.locator(f".chip [data-key='{qubit}'] .body").bounding_box() for qubit in places]
    drawn = np.array([[box["x"] + box["width"] / 2, box["y"] + box["height"] / 2] for box in boxes])
    drawn -= drawn.min(axis=0)
    assert 6 * drawn / drawn.max() == pytest.approx(np.array([*places.values()]), abs=0.05)
    assert overflowing(page) == []

    assert "no qubit 4" in api.post(f"/v1/monitors/{name}/reset", json={"qubits": [4]}).text
    press(page.locator("#part-faults"), "Accept")
    press(page.locator("#confirm-dialog"), "Accept")
    expect(page.locator("#confirm-dialog")).to_be_hidden()
    with ThreadPoolExecutor() as pool:
        pool.submit(record, memory.shots(10_000, *faults)).result()
    api.until(name, cursor=33_000)
    found = api.everything("/v1/incidents", monitor=name)
    assert [(each["qubits"], each["resolved_by"]) for each in found] == [
        ([14], None),
        ([10], "reset"),
    ]
