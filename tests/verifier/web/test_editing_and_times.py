import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.support.api import BROKEN, HEALTHY, two_qubit_records
from tests.support.page import after_a_poll, feed, press


def test_the_form_shows_present_values_and_keeps_what_it_has_no_field_for(api, verifier, visit):
    observables = [
        {"name": "y", "pauli": "Y0", "tolerance": 0.2},
        {"pauli": "XI", "qubit_order": "little", "weight": 3, "min": 0.1},
        {"each": "edge", "edges": [[0, 1]], "tolerance": 0.9},
    ]
    options = {"on_alarm": "track", "statistic": "cusum", "start": 4000}
    baseline = {"start": 0, "stop": 4000, "risk": 0.01}
    api.register("edited", "pair", observables, baseline=baseline, **options)
    api.until("edited", cursor=10_000, firing=1)
    before = api.ok("GET", "/v1/monitors/edited/spec")
    page = visit(verifier, expected=["422"])
    press(page, "Edit")
    rows = page.locator("#observable-rows fieldset")
    expect(rows.last.locator("output")).to_contain_text("9 Paulis")
    said = rows.first.locator("output").inner_text()
    now, then = (float(each) for each in re.findall(r": (\S+) ±", said))
    assert (now, then) == pytest.approx((0.8 * 0.9 - 0.2 * 0.6, 0.9), abs=0.04)

    press(page, "Add an observable")
    rows.last.get_by_label("Definition").fill("Z5")
    expect(rows.last.locator("output")).to_contain_text("out of range")
    rows.last.get_by_label("Definition").fill("Z1")
    expect(rows.last.locator("output")).to_contain_text(re.compile(r"records: 0\.(69|70|71)"))
    rows.last.get_by_label("Healthy min").fill("0.25")
    press(page, "Save")
    expect(page.locator("#detail-head")).to_contain_text("5 observables")
    expect(page.locator("#detail-head")).to_contain_text("Left out: 7 observables")
    added = {"observables": [*observables, {"pauli": "Z1", "min": 0.25}], "alpha": 1e-9}
    assert api.ok("GET", "/v1/monitors/edited/spec") == before | added
    assert [alarm["resolved_at"] for alarm in api.alarms("edited")] == [None]

    press(page, "New monitor")
    expect(rows).to_have_count(1)
    expect(page.locator("[name='baseline.stop']")).to_have_value("")


def test_typed_work_is_saved_on_top_of_anothers_edit_or_deletion(api, verifier, visit):
    api.register("shared", "pair", [{"pauli": "X1", "min": 0}])
    page = visit(verifier, expected=["412", "404"])
    form, path = page.locator("#monitor-form"), "/v1/monitors/shared"
    press(page, "Edit")
    form.get_by_label("Healthy min").fill("0.25")
    theirs = api.ok("GET", f"{path}/spec") | {"alpha": 1e-7}
    api.ok("PUT", path, theirs)
    press(form, "Save")
    expect(form).to_contain_text("Someone else has changed this monitor's alpha")
    assert api.ok("GET", f"{path}/spec") == theirs
    press(form, "Save")
    expect(form).to_be_hidden()
    both = theirs | {"observables": [{"pauli": "X1", "min": 0.25}]}
    assert api.ok("GET", f"{path}/spec") == both

    press(page, "Edit")
    form.get_by_label("Alpha").fill("1e-5")
    api.ok("DELETE", path)
    press(form, "Save")
    expect(form).to_contain_text("Someone else has deleted")
    press(form, "Save")
    expect(form).to_be_hidden()
    assert api.ok("GET", f"{path}/spec") == both | {"alpha": 1e-5}


def test_old_records_are_not_healthy_and_a_recovery_has_its_own_time(
    api, lab, name, verifier, visit
):
    records, noon = two_qubit_records(4, (BROKEN, 1000), (HEALTHY, 2000)), 1_772_366_400
    feed(lab, name, records, rounds=1000, times=lambda n: noon + 20 * (n > 0))
    api.register(name, name, [{"pauli": "Y0", "min": 0.5}], start=0, on_alarm="track")
    api.until(name, cursor=3000)
    page = visit(verifier, timezone_id="UTC", locale="en-GB")
    expect(page.locator("#detail-head h2")).to_contain_text("waiting")
    expect(page.locator("#detail-head")).to_contain_text("It is not watching the present")
    expect(page.locator("#alarms")).to_contain_text(re.compile(r"12:00:00.*resolved at .*12:00:20"))


def test_a_purity_is_edited_and_read_as_its_monitor_corrects_it(api, verifier, visit):
    api.register("pure", "pair", [{"purity": [1], "min": 0.6}], readout={"errors": 0.02}, start=0)
    page = visit(verifier)
    expect(page.locator("#detail-head")).to_contain_text("corrected for readout")
    expect(page.locator("#observables .plot")).to_be_visible()
    press(page, "Edit")
    expect(page.locator("[data-field=form]")).to_have_value("purity")
    output = page.locator("#observable-rows output")
    expect(output).to_contain_text("corrected for readout")
    mean, spread = map(float, re.search(r": (\S+) ± ([\d.]*\d)", output.inner_text()).groups())
    assert mean == pytest.approx((1 + (0.5**2 + 0.7**2) / 0.96**2) / 2, abs=1.5 * spread)


def test_times_are_read_and_shown_in_the_browsers_zone(api, lab, verifier, visit, name):
    """A batch of 1,000 ends each minute from noon UTC, which is 17:30 in India."""
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    records = two_qubit_records(1, (HEALTHY, 10_000), (BROKEN, 10_000))
    feed(lab, name, records, rounds=1000, times=lambda n: noon.timestamp() + 60 * n)
    page = visit(verifier, expected=["422"], timezone_id="Asia/Kolkata")
    press(page, "New monitor")
    form = page.locator("#monitor-form")
    form.locator("[name=stream]").select_option(label=f"{name} (2 qubits)")
    form.locator("[name=name]").fill(name)
    form.get_by_label("Definition").fill("Y0")
    form.get_by_label("After an alarm").select_option("track")
    start = form.locator("[name=start]")
    start.fill("2026-02-30 17:32")
    press(form, "Register")
    expect(start).to_have_accessible_description(re.compile("time"))
    start.fill("2026-03-01 17:32")
    press(form, "Register")
    expect(page.locator("#detail h2")).to_have_text(name + "firing")
    assert api.until(name, cursor=20_000)["start"] == 2000
    after_a_poll(page)  # Until then, the trace may end at the alarm and so place times wrongly.

    plot = page.locator("#observables .plot")
    page.get_by_label("Records to plot").select_option("chosen")
    page.get_by_label("Plot from").fill("2026-03-01 17:38")
    page.get_by_label("Plot to").fill("12,999")
    labels = plot.locator("g > text[text-anchor=middle]")
    expect(labels.first).to_contain_text("17:38")
    places = {each.text_content(): float(each.get_attribute("x")) for each in labels.all()}
    [alarm] = api.alarms(name)
    minutes, minute = (alarm["record"] - 9999) / 1000, places["17:40:00"] - places["17:39:00"]
    # Times are known only to a point of the trace, which here is a quarter of a batch at most.
    assert float(plot.locator(".alarm").get_attribute("x1")) == pytest.approx(
        places["17:39:00"] + minutes * minute, abs=0.3 * minute
    )

    page.get_by_label("Alarms of").select_option(name)
    for since, shown in [
        ("2026-03-01 17:41", "No alarm matches"),
        ("2026-03-01 17:40", "17:40:00"),
        ("11000", "No alarm matches"),
        ("teatime", "write a record, or a time"),
    ]:
        page.get_by_label("Alarms since").fill(since)
        page.keyboard.press("Enter")
        expect(page.locator("#alarms")).to_contain_text(shown, ignore_case=True)
    expect(page.locator("#connection")).to_have_text("live")

    press(page.locator("#detail"), "Reset")
    page.get_by_label("Watch again from").fill("2026-03-01 17:45")
    press(page.locator("#confirm-dialog"), "Reset")
    expect(page.locator("#confirm-dialog")).to_be_hidden()
    assert api.monitor(name)["start"] == 15_000


@pytest.mark.parametrize(
    ("zone", "offset"), [("Asia/Kolkata", "+05:30"), ("America/St_Johns", "-03:30")]
)
def test_no_way_of_writing_a_local_time_is_read_as_utc(api, verifier, visit, zone, offset):
    page = visit(verifier, timezone_id=zone)

    def read(text, last):
        return page.evaluate(
            """async ([value, last]) => {
                const { recordOrTime } = await import("./static/times.js");
                try { return recordOrTime({ value }, { last }); } catch { return null; }
            }""",
            [text, last],
        )

    for typed, first, last in [
        ("2026-03-01", "00:00" + offset, "23:59:59.999999" + offset),
        ("2026-03-01 08", "08:00" + offset, "08:59:59.999999" + offset),
        ("2026-03-01T8:05", "08:05" + offset, "08:05:59.999999" + offset),
        ("20260301T080509", "08:05:09" + offset, "08:05:09.999999" + offset),
        ("2026-03-01 08:05:09.25", "08:05:09.25" + offset, "08:05:09.259999" + offset),
        ("2026-03-01 08:05:09,123456", "08:05:09.123" + offset, "08:05:09.123999" + offset),
        ("2026-03-01 08:05:09Z", "08:05:09Z", "08:05:09.999999Z"),
        ("2026-03-01 08:05-00:30", "08:35Z", "08:35:59.999999Z"),
    ]:
        found = [datetime.fromisoformat(read(typed, end)) for end in (False, True)]
        assert found == [datetime.fromisoformat(f"2026-03-01T{each}") for each in (first, last)]
    for typed in ("2026-W09-7T08:00", "2026-02-30", "2026-13-01", "2026-03-01 24:00", "Z"):
        assert read(typed, False) is None


def test_until_takes_in_the_whole_second_or_day_that_it_names(api, lab, verifier, visit, name):
    feed(lab, name, two_qubit_records(0, (BROKEN, 500)))
    api.register(name, name, start=0)
    api.until(name, alarm_count=1)
    page = visit(verifier, timezone_id="UTC")
    page.get_by_label("Alarms of").select_option(name)
    measured = datetime.fromisoformat(api.alarms(name)[0]["measured_at"])
    for typed in (f"{measured:%Y-%m-%d %H:%M:%S}", f"{measured:%Y-%m-%d}"):
        for until, count in (("2020-01-01", 0), (typed, 1)):
            page.get_by_label("Alarms since").fill(typed)
            page.get_by_label("Alarms until").fill(until)
            page.keyboard.press("Enter")
            expect(page.locator("#alarms tbody tr")).to_have_count(count)


def test_alarms_are_filtered_by_monitor_and_state_and_after_back(api, verifier, visit):
    for monitor in ("one", "two"):
        api.register(monitor, "pair", start=9000, on_alarm="track")
        api.until(monitor, cursor=10_000)
        api.ok("POST", f"/v1/monitors/{monitor}/reset", {"start": 9500})
        api.until(monitor, cursor=10_000, alarm_count=2)
    page = visit(verifier)
    rows = page.locator("#alarms tbody tr")
    page.get_by_label("Alarms of").select_option("two")
    for state, said in (("firing", "firing"), ("over", "ended by the reset")):
        page.get_by_label("Which alarms").select_option(state)
        expect(rows).to_have_text([re.compile(f"two.*{said}")])

    page.get_by_label("Alarms since").fill("20000")
    page.get_by_label("Records to plot").select_option("chosen")
    page.get_by_label("Plot from").fill("20000")
    page.goto(f"{verifier.url}/healthz")
    page.go_back()
    expect(page.get_by_label("Alarms since")).to_have_value("20000")
    expect(page.locator("#alarms")).to_have_text("No alarm matches.")
    expect(page.locator("#history-note")).to_contain_text("No records lie in this stretch")
