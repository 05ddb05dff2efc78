"""The form keeps what was typed, and says what will happen."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import escd
from tests.support import born
from tests.support.page import feed, press


def held(page, method, pattern):
    """Requests like this wait in the list until they are let go."""
    waiting = []
    page.route(pattern, lambda r: waiting.append(r) if r.request.method == method else r.fallback())
    return waiting


def until_held(page, waiting):
    while not waiting:
        page.wait_for_timeout(20)
    return waiting.pop()


def test_typed_work_outlasts_the_examples_a_token_prompt_and_other_forms(api, verifier, visit):
    api.register("other", "pair")
    page = visit(verifier, expected=["401", "422"])
    press(page, "New monitor")
    form = page.locator("#monitor-form")
    definition = form.get_by_label("Definition").first
    definition.fill("Y0 Z1")
    form.locator("[name=example]").press("ArrowDown")
    expect(form.locator("#use-example")).to_be_visible()
    expect(definition).to_have_value("Y0 Z1")

    page.route("**/v1/streams", lambda route: route.fulfill(status=401, json={"detail": "no"}))
    token = page.get_by_label("Token", exact=True)
    token.click()
    page.keyboard.type("s3cret")
    page.unroute("**/v1/streams")
    page.keyboard.press("Enter")
    expect(token).to_be_hidden()
    expect(definition).to_have_value("Y0 Z1")

    press(form, "Cancel")
    press(page, "Edit")
    expect(definition).to_have_value("Y0")
    form.get_by_label("Alpha").fill("1e-7")
    page.keyboard.press("Escape")
    press(page, "New monitor")
    expect(definition).to_have_value("Y0 Z1")
    expect(form.get_by_label("Alpha")).to_have_value("1e-9")
    press(form, "Replace my observables with this example")
    expect(definition).to_have_value('[["Z0 Z1",-1]]')
    press(form, "Cancel")
    press(page, "Edit")
    expect(form.get_by_label("Alpha")).to_have_value("1e-7")
    press(form, "Save")
    api.until("other", alpha=1e-7)


def test_a_late_reply_takes_nothing_away_and_a_failed_one_is_shown(api, verifier, visit):
    api.register("other", "pair")
    page = visit(verifier, expected=["500"])
    specs, posts = held(page, "GET", "**/spec"), held(page, "POST", "**/v1/monitors")
    press(page, "Edit")
    until_held(page, specs).fulfill(status=500, json={"detail": "the database is locked"})
    expect(page.locator("#detail-head").get_by_role("alert")).to_have_text(
        "It could not be opened for editing: the database is locked."
    )

    press(page, "Edit")
    press(page, "New monitor")
    form = page.locator("#monitor-form")
    form.locator("[name=name]").fill("mine")
    until_held(page, specs).continue_()
    expect(page.locator("#detail-head").get_by_role("alert")).to_have_count(0)
    expect(form.locator("[name=name]")).to_have_value("mine")

    press(form, "Register")
    form.get_by_label("Healthy min").fill("0.25")
    until_held(page, posts).continue_()
    expect(form).to_contain_text("saved without what you have typed since")
    assert api.monitor("mine")["observables"][0]["min"] == 0.6
    press(form, "Save")
    expect(form).to_be_hidden()
    assert api.monitor("mine")["observables"][0]["min"] == 0.25


def test_the_form_gives_the_delay_and_speaks_its_own_language(api, verifier, visit):
    stream = api.ok("GET", "/v1/streams/pair") | {"status": "running", "measured_rate": 2000}
    page = visit(verifier, expected=["422"])
    page.route("**/v1/streams", lambda route: route.fulfill(json={"items": [stream], "next": None}))
    expect(page.locator(".stream")).to_contain_text(["2,000 a second"])
    press(page, "New monitor")
    form, delay = page.locator("#monitor-form"), page.locator("#expected-delay")
    form.locator("[data-field=form]").select_option("purity")
    form.locator("[data-field=name]").fill("pure")
    form.get_by_label("Definition").fill("0, 1")
    expect(delay).to_contain_text("slowest observable, pure")
    asked = {"stream": "pair", "observables": [{"purity": [0, 1], "min": 0.6}], "violation": 0.1}
    rounds = api.ok("POST", "/v1/plans", asked)["delay_rounds"]
    minutes, seconds = re.search(r"about (?:(\d+) min )?([\d.]+) s", delay.inner_text()).groups()
    seconds = 60 * int(minutes or 0) + float(seconds)
    assert seconds == pytest.approx(rounds / 2000, abs=0.5)
    form.get_by_label("Fault beyond range by").fill("5")
    expect(delay).to_contain_text("no state is that far outside a range")

    form.get_by_label("Healthy min").fill("")
    form.get_by_label("or tolerance").fill("0.1")
    for label, typed, said, right in [
        ("Alpha", "0,5", "^use a number, such as 0.5, not '0,5'$", "1e-9"),
        ("Alpha", "0", "^use a number greater than or equal to 1e-30$", "1e-9"),
        ("or tolerance", "0.1", "set the monitor's baseline to auto", "0.1"),
        ("Definition", "[0,", "write it in this form: 0, 1$", "0"),
    ]:
        form.get_by_label(label).fill(typed)
        press(form, "Register")
        expect(form.get_by_role("alert")).to_contain_text(re.compile(said))
        form.locator("[aria-invalid=true]").fill(right)


def test_a_save_whose_reply_was_lost_is_not_blamed_on_another(api, verifier, visit):
    page = visit(verifier, expected=["ERR_FAILED", "409", "412"])
    form = page.locator("#monitor-form")

    def save_twice(pattern, verb, minimum):
        def lose_the_reply(route):
            if route.request.method == "GET":
                return route.fallback()
            route.fetch()
            return route.abort()

        page.route(pattern, lose_the_reply)
        press(form, verb)
        expect(form).to_contain_text("may or may not be saved")
        page.unroute(pattern)
        form.get_by_label("Healthy min").fill(str(minimum))
        press(form, verb)
        expect(form).to_be_hidden()
        assert api.monitor("mine")["observables"][0]["min"] == minimum

    press(page, "New monitor")
    form.locator("[name=name]").fill("mine")
    save_twice("**/v1/monitors", "Register", 0.5)
    press(page, "Edit")
    form.get_by_label("Alpha").fill("1e-7")
    save_twice("**/v1/monitors/mine", "Save", 0.4)


def test_the_delay_of_a_learned_range_is_that_of_a_run(api, lab, verifier, visit, name):
    """A parity of 0.96 is far less noisy than one in the middle of its spectrum."""
    rng = np.random.default_rng(0)

    def records(parity, count):
        return born.product_records(rng, [[parity, 0, 0], [1, 0, 0], [1, 0, 0]], count)

    feed(lab, name, records(0.96, 10_000), rounds=10_000)
    page = visit(verifier, expected=["422"])
    press(page, "New monitor")
    form, delay = page.locator("#monitor-form"), page.locator("#expected-delay")
    form.locator("[name=stream]").select_option(label=f"{name} (3 qubits)")
    form.get_by_label("Healthy min").fill("")
    form.get_by_label("Baseline: its first records").fill("auto")
    form.get_by_label("Fault beyond range by").fill("0.2")
    for label, allowance, edge in (("or tolerance", 0.1, 0.86), ("and/or factor", 2, 0.92)):
        form.get_by_label(label).fill(str(allowance))
        expect(delay).to_contain_text("It takes the values of the present as healthy")
        said = int(re.search(r"([\d,]+) records", delay.inner_text())[1].replace(",", ""))
        watched = [{"pauli": "XXX", label.split()[-1]: allowance}]
        runs = [[records(0.96, 50_000), records(edge - 0.2, 6 * said)] for _ in range(3)]
        alarms = [escd.detect(run, {"observables": watched, "baseline": "auto"}) for run in runs]
        took = np.median([each.alarms[0].record - 50_000 for each in alarms])
        assert took / 2.5 < said < took * 2.5
        form.get_by_label(label).fill("")
    form.get_by_label("or tolerance").fill("0.1")
    form.get_by_label("Fault beyond range by").fill("0.001")
    expect(delay).to_contain_text("A fault this small would be missed")
