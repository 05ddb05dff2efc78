"""A whole chip on the page: the button, the drawing, and what is firing."""

import itertools
import re
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from escd import Records
from tests.support import born
from tests.support.chips import EDGES as HEAVY_HEX
from tests.support.chips import grid
from tests.support.engine import coins
from tests.support.page import MARKUP, after_a_poll, feed, overflowing, press

PHONE = {"viewport": {"width": 360, "height": 740}}
EVERYTHING = [{"each": "qubit", "tolerance": 0.1}, {"each": "edge", "tolerance": 0.1}]


def renumbered(count, pairs):
    return np.sort(np.random.default_rng(0).permutation(count)[np.array(pairs)]).tolist()


def keys(locator):
    return locator.evaluate_all("(all) => all.map((each) => each.dataset.key)")


def test_layouts_keep_qubits_apart_and_couplings_short(api, verifier, visit):
    page = visit(verifier)
    line = list(itertools.pairwise(range(156)))
    # The qubits, their couplings, the longest that one may be drawn, and the most width or height.
    for count, pairs, longest, extent in [
        (156, HEAVY_HEX, 1, 15),
        (156, [pair for pair in HEAVY_HEX if 57 not in pair and pair != [4, 5]], 1, 16),
        (156, renumbered(156, HEAVY_HEX), 1.8, 30),
        (120, grid(10, 12), 1, 11),
        (120, renumbered(120, grid(10, 12)), 1.5, 15),
        (156, line, 1, 15),
        (156, [*line, (0, 155)], 11, 15),
        (8, [*line[:7], (0, 7)], 1.1, 3),
        (156, [], 0, 15),
        (20, list(itertools.combinations(range(20), 2)), 8, 8),
        (56, list(itertools.combinations(range(56), 2)), 16, 15),
        (40, [(0, leaf) for leaf in range(1, 40)], 5, 9),
        (9, [(0, 2), (2, 4), (1, 7), (5, 8)], 2, 9),
        (1, [], 0, 0),
    ]:
        layout = page.evaluate(
            'async (given) => (await import("./static/chip_layout.js")).chipLayout(...given)',
            [count, [list(pair) for pair in pairs]],
        )
        places, case = np.array(layout["places"]), (count, pairs[:3])
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        assert (distances + np.eye(count)).min() > 0.999, case
        assert max((distances[a, b] for a, b in pairs), default=0) <= longest + 1e-9, case
        assert places.min() == 0, case
        assert places.max() <= extent, case


def test_one_button_learns_a_chip_then_names_a_fault_and_its_end(api, lab, verifier, visit, name):
    rng = np.random.default_rng(1)
    healthy = [[0, 0, 0.9], [0.9, 0, 0], [0, 0, 0], [0, -0.8, 0]]
    broken = [healthy[0], [0.2, 0, 0], *healthy[2:]]
    shape = {"couplings": [(0, 1), (1, 2), (2, 3)], "physical_qubits": [40, 41, 42, 47]}
    held = 0

    def measure(state, count):
        nonlocal held
        feed(lab, name, born.product_records(rng, state, count), held, rounds=2000, **shape)
        held += count

    measure(healthy, 100)
    feed(lab, "a-first", born.product_records(rng, healthy[:1], 100))
    api.register("other", "pair")
    page = visit(verifier, "/#monitor=other")
    card, badge = page.locator(".stream", has_text=name), page.locator("#detail h2 .badge")
    press(page.locator(".stream", has_text="a-first"), "Watch everything")
    expect(page.locator("#detail h2 bdi")).to_have_text("a-first")
    assert api.ok("GET", "/v1/monitors/a-first/spec")["preset"] == "chip"
    card.get_by_label("Learn what is healthy from").fill("90")
    after_a_poll(page)
    press(card, "Watch everything")
    expect(page.locator("#detail h2")).to_have_text(name + "learning")
    expect(page.locator("#detail .notice.info")).to_contain_text("39 observables cannot alarm yet")
    expect(card.get_by_role("button")).to_have_count(0)
    spec = api.ok("GET", f"/v1/monitors/{name}/spec")
    assert spec == {"name": name, "stream": name, "preset": "chip", "start": 90}
    measure(healthy, 52_000)
    expect(badge).to_have_text("healthy")
    expect(page.locator(".chip .level-0")).to_have_count(7)
    assert page.locator(".chip text").all_text_contents() == ["40", "41", "42", "47"]

    measure(broken, 700)
    cards = page.locator("a.incident", has_text=name)
    expect(cards).to_contain_text(["cause unknown; X1 seems below its min"])
    measure(broken, 12_000)
    expect(badge).to_have_text("firing")
    expect(page.locator(".chip .firing.level-3")).to_have_count(2)
    assert keys(page.locator(".chip .firing")) == ["0-1", "1"]
    expect(cards.locator("strong")).to_have_text(["Qubit 41:"])
    cards.click()
    expect(page.locator("#history h3")).to_have_text("Qubit 1 (device 41)")
    expect(page).to_have_title("(1) escd")

    page.locator(".chip [data-key='0-1']").click()
    expect(page.locator("#history h3")).to_have_text("Pair 0–1 (device 40–41)")
    expect(page.locator("#observables h4").first).to_have_text("Z0 X1 firing")
    expect(page.locator("#observables .changed")).to_have_count(1)
    for key in ("ArrowRight", "ArrowRight", "ArrowRight", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#observables h4")).to_have_text(["X2", "Y2", "Z2"])
    assert keys(page.locator(".chip [tabindex='0']")) == ["2"]

    measure(healthy, 30_000)
    expect(badge).to_have_text("healthy")
    expect(page.locator("#incident-counts")).to_contain_text("none open")
    expect(page.locator("#alarms tbody tr").first).to_contain_text("resolved at")
    page.get_by_label("Which alarms").select_option("firing")
    expect(page.locator("#alarms")).to_have_text("No alarm matches.")


def test_a_recalibrated_qubit_is_reset_alone_and_an_edit_keeps_the_preset(
    api, lab, verifier, visit, name
):
    records = coins(3, ([0.02] * 8, 5000), ([0.2, *[0.02] * 6, 0.2], 5000))
    feed(lab, name, records, allow_nonrandom=True)
    api.ok("POST", "/v1/monitors", {"name": name, "stream": name, "preset": "chip", "start": 0})
    api.until(name, cursor=10_000)
    page, dialog = (
        visit(verifier, f"/#monitor={name}&qubits=3", ["422"], **PHONE),
        "#confirm-dialog",
    )
    expect(page.locator("#observables figure").first).to_contain_text("still tightening")
    page.locator(".chip [data-key='7']").click()
    expect(page.locator("#observables h4").first).to_have_text("Z7 firing")
    expect(page.locator("#observables figure").first).not_to_contain_text("tightening")
    expect(page.locator("#observables figure").last).to_contain_text("no range yet")
    press(page, "Reset this qubit")
    expect(page.locator(dialog)).to_contain_text(
        re.compile("Reset qubit 7.*This ends:Qubit 7.*1 other incident stays", re.S)
    )
    expect(page.locator(f"{dialog} .notice")).to_contain_text("learns its fault as healthy")
    qubits = page.get_by_label("Only these qubits")
    expect(qubits).to_have_value("7")
    qubits.fill("")
    expect(page.locator(dialog)).to_contain_text(
        re.compile(f"Reset all of {name}.*plots are dropped", re.S)
    )
    qubits.fill("7, x")
    press(page.locator(dialog), "Reset")
    expect(qubits).to_have_attribute("aria-invalid", "true")
    assert overflowing(page) == []
    qubits.fill("7")
    page.get_by_label("Watch again from").fill("6,000")
    press(page.locator(dialog), "Reset")
    expect(page.locator(".incident.open strong")).to_have_text(["Qubit 0:"])

    press(page, "Edit")
    expect(page.get_by_label("Baseline: its first records")).to_have_value("auto")
    press(page, "Add an observable")
    page.locator("[data-field=form]").select_option("mean")
    page.locator("[data-field=definition]").fill("Z")
    page.locator("[data-field=qubits]").fill("2, 3")
    page.locator("[data-field=factor]").fill("2")
    press(page, "Save")
    shown = api.until(name, observable_count=94, firing=2, preset="chip")
    assert (shown["observables"][0]["factor"], shown["baseline"]["auto"]) == (2, True)


def test_a_pair_is_found_however_it_is_written_and_its_qubits_are_not_steady(
    api, lab, verifier, visit, name
):
    """Only the correlation of qubits 1 and 2 is out of range."""
    bits = np.random.default_rng(0).integers(0, 2, (4000, 3))
    bits[:, 2] = bits[:, 1]
    feed(lab, name, Records.from_shots(bits), chosen_settings=True)
    observables = [
        {"pauli": label, "min": -0.3, "max": 0.3} for label in ("Z0", "Z1", "Z2", "Z1 Z2")
    ]
    api.register(name, name, observables, start=0, on_alarm="track")
    page = visit(verifier, f"/#monitor={name}&qubits=1")
    expect(page.locator("#history-note")).to_have_text("It is firing as part of pair 1–2.")
    titles = {key: page.locator(f".chip [data-key='{key}'] title") for key in "012"}
    expect(titles["0"]).to_contain_text("steady")
    for key in "12":
        expect(titles[key]).to_contain_text("firing as part of pair 1–2")
        expect(titles[key]).not_to_contain_text("steady")
    for written in ("2-1", "1–2", "2, 1"):
        page.goto(f"{verifier.url}/#monitor={name}&qubits=7")
        expect(page.locator("#history-note")).to_contain_text("names 7, but nothing is watched")
        page.goto(f"{verifier.url}/#monitor={name}&qubits={written}")
        expect(page.locator("#observables h4")).to_have_text(["Z1 Z2 firing"])


def test_a_warm_fridge_fits_a_phone(api, lab, verifier, visit, name):
    rng = np.random.default_rng(2)
    for first, value in ((0, 0.57), (3000, -0.2)):
        records = born.product_records(rng, [[value] * 3] * 156, 3000)
        feed(lab, name, records, first, couplings=HEAVY_HEX)
    observables = [{"each": "qubit", "min": 0.4}, {"each": "edge", "min": 0.3}]
    api.register("a-stopped", "pair", start=9000)
    api.register(MARKUP, name, observables, start=3000, on_alarm="track", alpha=0.1)
    firing = api.until(MARKUP, cursor=6000)["firing"]
    assert firing > 1000
    page = visit(verifier, f"/#monitor={quote(MARKUP, safe='')}", **PHONE)
    expect(page.locator("#detail h2")).to_have_text(MARKUP + "firing")
    expect(page.locator("#incident-counts")).to_be_in_viewport()
    expect(page.locator("#attention")).to_contain_text("Also in trouble: a-stopped (firing)")
    expect(page.locator(".incident.open", has_text=MARKUP)).to_contain_text(["All 156 qubits: "])
    assert page.locator(".chip").bounding_box()["width"] < 360
    press(page, "Zoom")
    expect(page.locator(".chip [data-key='155'] text")).to_be_visible()
    assert overflowing(page) == []
    page.locator(".chip [data-key='155']").click()
    expect(page.locator("#observables figure").first).to_contain_text("155 firing")
    expect(page.locator("#observables figure").first).to_be_in_viewport()

    chosen = page.locator(".chip [aria-current=true]")
    page.evaluate("(hash) => location.hash = hash", f"monitor={quote(MARKUP, safe='')}&qubits=0")
    expect(chosen).to_have_attribute("data-key", "0")
    expect(chosen).to_be_in_viewport(ratio=0.9)
    page.evaluate("location.hash = location.hash.replace('qubits=0', 'qubits=154')")
    page.reload()
    expect(chosen).to_be_in_viewport(ratio=0.9)
    press(page, "Zoom")
    expect(chosen).to_be_in_viewport(ratio=0.9)


def test_a_huge_chip_shows_only_what_is_out_of_range(api, lab, verifier, visit, name):
    bits = np.zeros((512, 16_384), np.uint8)
    bits[:, 12_345] = 1
    # Couplings that follow no rows, which on a small chip would be placed by distances.
    couplings = renumbered(16_384, grid(128, 128)[:3000])
    feed(lab, name, Records.from_shots(bits), chosen_settings=True, couplings=couplings)
    observables = [{"pauli": f"Z{q}", "min": 0.5} for q in (0, 12_345, 16_383)]
    api.register(name, name, observables, on_alarm="track", start=0)
    page = visit(verifier)
    expect(page.locator(".chip .firing")).to_be_visible()
    assert keys(page.locator(".chip [data-key]")) == ["12345"]
    expect(page.locator("#chip")).to_contain_text("Only what is out of range is drawn")
    page.locator(".chip .firing").click()
    expect(page.locator(".chip .firing")).to_have_attribute("aria-current", "true")


@pytest.mark.parametrize(("holdoff", "health"), [(5000, "holding off"), (0, "firing")])
def test_a_restarting_monitor_on_a_broken_device_looks_broken(
    api, verifier, visit, holdoff, health
):
    api.register("a-well", "pair")
    api.register("broken", "pair", start=9000, on_alarm="restart", holdoff=holdoff)
    api.until("broken", status="watching", cursor=10_000)
    page = visit(verifier)
    expect(page.locator("#detail h2")).to_have_text("broken" + health)
    expect(page.locator(".monitor .badge.bad")).to_have_text(health)
    expect(page.locator("#detail .notice.bad")).to_contain_text("y seems below its min")
    page.locator(".monitor", has_text="a-well").click()
    expect(page.locator("#attention")).to_contain_text(f"In trouble: broken ({health})")
    page.goto(f"{verifier.url}/#monitor=gone")
    expect(page.locator("#attention")).to_contain_text("No monitor is named gone.")
    expect(page.locator("#detail")).to_be_hidden()


def test_a_stream_tells_a_measured_rate_from_a_configured_one(api, verifier, visit):
    real = api.ok("GET", "/v1/streams/pair") | {"status": "running", "rate": 2000}
    streams = [
        real | {"name": "slow", "uuid": "1", "measured_rate": 503.7, "next_index": 10**7},
        real | {"name": "idle", "uuid": "2", "measured_rate": None, "nonrandom": "all were Z"},
    ]
    page = visit(verifier, expected=["422"])
    page.route("**/v1/streams", lambda route: route.fulfill(json={"items": streams, "next": None}))
    slow, idle = (page.locator(".stream", has_text=each) for each in ("slow", "idle"))
    expect(slow).to_contain_text("500 a second · configured for 2,000 a second")
    starts = page.locator("#first-stream input"), idle.locator("input")
    for field, start in zip(starts, ("latest", "earliest"), strict=True):
        expect(field).to_have_attribute("placeholder", f"{start}, or a record or time")
    expect(idle).to_contain_text("Not random. All were Z.")
    assert idle.inner_text().count("a second") == 1
    page.route(
        "**/v1/monitors",
        lambda route: (
            route.fulfill(status=422, json={"detail": "no"})
            if route.request.method == "POST"
            else route.fallback()
        ),
    )
    with page.expect_request(lambda request: request.method == "POST") as sent:
        press(idle, "Watch everything")
    assert sent.value.post_data_json["start"] == "earliest"
    expect(idle.get_by_role("alert")).to_have_text("No.")


@pytest.mark.parametrize(
    ("layout", "where", "what"),
    [
        (
            {"circuits": [("idle", 1), ("flip", 2)]},
            "Circuit flip, qubit 1",
            "qubit 1) seems below",
        ),
        ({"detectors": True}, "Detector 2", "D2 rose to 100.0%"),
    ],
)
def test_alarms_speak_in_the_streams_terms(api, lab, verifier, visit, name, layout, where, what):
    feed(lab, name, Records.from_shots(["100"] * 512), chosen_settings=True, **layout)
    api.register(name, name, [{"pauli": "Z2", "min": 0}], start="earliest")
    row = visit(verifier).locator("#alarms tbody tr", has_text=name)
    expect(row).to_contain_text(where)
    expect(row).to_contain_text(what)
