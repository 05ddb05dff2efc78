import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.api import BROKEN, HEALTHY, Api, two_qubit_records
from tests.support.page import MARKUP, after_a_poll, feed, overflowing, press, scale
from tests.support.receiver import Receiver


def test_from_an_empty_page_to_an_alarm_and_back(api, lab, verifier, visit):
    feed(lab, "live", two_qubit_records(1, (HEALTHY, 100)))
    page = visit(verifier, expected=["422", "404"])  # 404: a poll overtaken by Delete
    expect(page.get_by_text("Nothing is being watched yet")).to_be_visible()
    expect(page.locator(".stream", has_text="pair")).to_contain_text("10,000 records")

    press(page, "New monitor")
    form = page.locator("#monitor-form")
    form.get_by_label("Stream").select_option(label="live (2 qubits)")
    form.locator("[name=name]").fill(MARKUP)
    form.locator("[data-field=name]").fill(MARKUP)
    for label, wrong, said, right in [
        ("Definition", "Y7", "out of range", "Y0"),
        ("Healthy min", "0,5", "number", "0.5"),
        ("Alpha", "2", "less than 1", "1e-6"),
    ]:
        field = form.get_by_label(label)
        field.fill(wrong)
        press(form, "Register")
        expect(field).to_have_accessible_description(re.compile(said))
        expect(field).to_be_focused()
        field.fill(right)
    press(form, "Register")
    expect(page.locator("#detail h2")).to_have_text(MARKUP + "healthy")
    assert api.monitor(MARKUP)["alpha"] == 1e-6

    feed(lab, "live", two_qubit_records(2, (HEALTHY, 500), (BROKEN, 500)), first_index=100)
    expect(page.locator("#evidence .dot")).to_be_visible()
    [alarm] = api.alarms(MARKUP)
    expect(page.locator("#alarms tbody tr").first).to_contain_text(
        f"{MARKUP}{alarm['record']}Qubit 0"
    )
    expect(page.locator("#observables h4")).to_have_text(f"{MARKUP} firing")
    expect(page).to_have_title("(1) escd")
    assert page.locator("main img, dialog img").count() == 0

    press(page.locator("#detail"), "Delete")
    page.keyboard.press("Enter")  # Cancel has the focus
    press(page.locator("#detail"), "Reset")
    press(page.locator("#confirm-dialog"), "Reset")
    expect(page.locator("#evidence")).to_contain_text("no records since")
    assert api.monitor(MARKUP)["cursor"] == 1100
    press(page.locator("#detail"), "Delete")
    press(page.locator("#confirm-dialog"), "Delete")
    expect(page.get_by_text("Nothing is being watched yet")).to_be_visible()
    assert api.everything("/v1/monitors") == []


def test_marks_stand_where_the_axes_say(api, verifier, visit):
    api.register("plotted", "pair", start="earliest")
    api.until("plotted", status="alarmed")
    api.ok("POST", "/v1/monitors/plotted/reset", {"start": 9000})
    api.until("plotted", status="alarmed", alarm_count=2)
    api.ok("POST", "/v1/monitors/plotted/reset", {"start": "earliest"})
    api.until("plotted", status="alarmed", alarm_count=3)
    alarm = api.alarms("plotted")[-1]
    page = visit(verifier)

    page.get_by_label("Axis").select_option("record")
    evidence = page.locator("#evidence .plot")
    expect(evidence.locator(".dot")).to_have_count(1)  # those of earlier runs are not on this one
    record = scale(evidence, "x")
    assert record(".alarm", "x1") == pytest.approx(alarm["record"], abs=3)
    assert record(".changepoint", "x1") == pytest.approx(alarm["changepoint"], abs=3)
    threshold = float(evidence.locator(".threshold").get_attribute("y1"))
    assert 0 < float(evidence.locator(".dot").get_attribute("cy")) <= threshold

    plot = page.locator("#observables figure[data-key=y] .plot")
    value = scale(plot, "y")
    assert value(".bound", "y1") == pytest.approx(0.5, abs=0.01)
    assert value(".suspect", "y1") == pytest.approx(alarm["suspects"][0]["estimate"], abs=0.01)
    assert value(".healthy", "y") > 0.9  # the band lies above a minimum
    caption = page.locator("figure[data-key=energy] figcaption").inner_text().replace("−", "-")
    mean, spread = map(float, re.search(r": (\S+) ± (\S+)\.", caption).groups())
    assert mean == pytest.approx(0.5 * 0.5 - 0.7, abs=2 * spread)


def test_the_running_estimate_weighs_rounds_and_knows_its_noise(api, verifier, visit):
    rng = np.random.default_rng(0)
    rounds = rng.choice([3, 40, 400], 400)
    samples = [rng.choice([-3, 0, 3], count, p=[0.05, 2 / 3, 1 / 3 - 0.05]) for count in rounds]
    points = [
        {
            "rounds": len(each),
            "estimates": {"z": each.mean()},
            "unclipped": {},
            "afterGap": at in (0, 200),
        }
        for at, each in enumerate(samples)
    ]
    values = visit(verifier).evaluate(
        """async (points) => (await import("./static/smoothing.js"))
            .runningEstimate(points, { name: "z", min: 0.5, max: null }).values""",
        points,
    )
    for at, value in enumerate(values):
        since_gap = np.concatenate(samples[at // 200 * 200 : at + 1])
        assert value["mean"] == pytest.approx(since_gap[-value["rounds"] :].mean())
        assert value["error"] == pytest.approx(((3 - 0.7**2) / value["rounds"]) ** 0.5, rel=0.15)
    assert values[-1]["error"] < 0.04


def test_every_example_suits_its_stream(api, verifier, visit):
    page = visit(verifier)
    shapes = [("local", n) for n in (1, 2, 4, 5, 1024)] + [("joint", n) for n in (1, 6, 7, 64)]
    for ensemble, qubits in shapes:
        shape = {"ensemble": ensemble, "qubits": qubits}
        examples = page.evaluate(
            'async (shape) => (await import("./static/examples.js")).examplesFor(shape)', shape
        )
        assert len(examples) >= 2
        for example in examples:
            request = shape | {"observables": example["observables"], "violation": 0.2}
            plan = api.ok("POST", "/v1/plans", request)
            assert (plan["warnings"], plan["delay_rounds"] < 1e6) == ([], True), (shape, example)


def test_the_form_sends_an_example_of_each_form(api, verifier, visit):
    page = visit(verifier)
    forms = []
    for index in (1, 2, 3, 4):
        press(page, "New monitor")
        page.locator("#monitor-form [name=stream]").select_option(label="pair (2 qubits)")
        page.locator("[name=example]").select_option(index=index)
        name = page.locator("#monitor-form [name=name]").input_value()
        press(page, "Register")
        expect(page.locator("#detail h2 bdi")).to_have_text(name)
        forms.append(api.monitor(name)["observables"][0]["form"])
    assert forms == ["terms", "pauli", "matrix", "stabilizers"]


def test_webhooks_are_added_tested_and_redelivered(api, verifier, visit):
    for monitor in ("a, b", "c"):
        api.register(monitor, "pair")
    page = visit(verifier, expected=["422", "404"])  # 404: a poll overtaken by Delete
    url = page.get_by_label("Receiver's URL")
    url.fill("nowhere")
    url.press("Enter")
    expect(url).to_have_accessible_description(re.compile("http://HOST/PATH"))
    with Receiver() as receiver:
        url.fill(receiver.url)
        url.press("Enter")
        secret = page.locator("#webhook-secret code").inner_text()
        url.fill(f"{receiver.url}/second")
        page.get_by_label("Body").select_option("slack")
        expect(page.locator("[name=events]")).to_have_value("incident")
        page.locator("[name=events]").select_option(label="Both")
        page.get_by_label("Monitors (all").select_option("a, b")
        after_a_poll(page)
        url.press("Enter")
        expect(page.locator(".webhook .quiet")).to_have_text(
            ["json · alarms of all monitors", "slack · alarms and incidents of a, b"]
        )
        notices = page.locator("#webhook-secret .notice.good")
        expect(notices.locator("strong")).to_have_text([receiver.url, f"{receiver.url}/second"])
        expect(notices.first).to_contain_text(secret)
        press(page.locator(".webhook", has_text="/second"), "Delete")
        press(page.locator("#confirm-dialog"), "Delete")
        expect(page.locator(".webhook")).to_have_count(1)
        receiver.replies = [(410, {})]
        press(page, "Test")
        expect(page.locator(".webhook tbody")).to_contain_text("failed1the receiver answered 410")
        press(page, "Redeliver")
        expect(page.locator(".webhook tbody")).to_contain_text("delivered2HTTP 204")
        assert [event["type"] for event in receiver.verified(secret)] == ["webhook.test"] * 2
    press(page.locator(".webhook"), "Delete")
    press(page.locator("#confirm-dialog"), "Delete")
    expect(page.locator("#webhooks")).to_contain_text("None yet")


def test_polling_leaves_the_keyboard_alone(api, verifier, visit):
    for name in ("first", "second"):
        api.register(name, "pair")
        api.until(name, status="watching")
    page = visit(verifier)
    page.get_by_label("Filter monitors").fill("pai")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    second = page.locator(".monitor", has_text="second")
    expect(second).to_be_focused()
    api.ok("POST", "/v1/monitors/second/reset", {"start": 9000})
    expect(page.locator(".monitor").first).to_contain_text("secondfiring")
    expect(second).to_be_focused()
    expect(page.locator("#detail h2 bdi")).to_have_text("first")
    page.keyboard.press("Enter")
    expect(page.locator("#detail h2 bdi")).to_have_text("second")
    expect(page.get_by_label("Filter monitors")).to_have_value("pai")

    page.get_by_role("button", name="New monitor").press("Enter")
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type("half a na")
    after_a_poll(page)
    page.keyboard.type("me")
    expect(page.locator("#monitor-form [name=name]")).to_have_value("half a name")


def test_a_thousand_monitors_are_sorted_and_filtered(api, verifier, visit):
    """The list is a real reply multiplied, since registering them all would take a minute."""
    api.register("real", "pair")
    [real] = api.everything("/v1/monitors")
    many = [real | {"name": f"m{number}", "health": "healthy"} for number in range(999)]
    many[700] |= {"health": "failed"}
    many[900] |= {"health": "holding_off"}
    many[950] |= {"warnings": ["slow"]}

    def reply(route):
        first = "cursor" not in route.request.url
        items = many[:600] if first else [*many[600:], real]
        route.fulfill(json={"items": items, "next": "1" if first else None})

    page = visit(verifier, "/#monitor=real")
    page.route(re.compile(r"/v1/monitors(\?|$)"), reply)
    names = page.locator(".monitor strong")
    expect(names).to_have_count(50)
    assert [n for n in names.all_inner_texts() if n != "real"][:5] == [
        *("m900", "m700", "m950", "m0", "m1")
    ]
    press(page, "Show more of 1,000")
    expect(names).to_have_count(100)
    page.get_by_label("Filter monitors").fill("HEALTH m99")
    expect(names).to_have_text(["m99", *(f"m99{digit}" for digit in range(9))])


def test_the_suspect_leads_ten_thousand_observables(api, verifier, visit):
    observables = [{"name": f"o{n}", "pauli": "Z1", "min": 0} for n in range(10_000)]
    observables[7777] |= {"pauli": "Y0"}
    api.register("wide", "pair", observables, start=9000, alpha=1e-4)
    page = visit(verifier)
    titles = page.locator("#observables h4")
    expect(titles.first).to_have_text("o7777 suspect")
    expect(page.locator("#observables .plot")).to_have_count(6)
    press(page, "Next")
    expect(page.get_by_text("7–12 of 10,000 observables")).to_be_visible()
    page.get_by_label("Filter observables").fill("o9999")
    expect(titles).to_have_text(["o9999"])
    expect(page.locator("#observables .plot")).to_have_count(1)


def test_long_names_fit_a_dark_phone(api, verifier, visit):
    name = "W" * 200
    with Receiver() as receiver:
        api.subscribe(f"{receiver.url}/{name}", monitors=[name])
        observables = [{"name": name, "pauli": "Y0", "min": 0.5}]
        api.register(name, "pair", observables, start=7000, alpha=0.01)
        page = visit(verifier, viewport={"width": 340, "height": 700}, color_scheme="dark")
        expect(page.locator(".webhook")).to_be_visible()
        after_a_poll(page)
        expect(page.locator(".webhook tbody")).to_have_count(0)
        press(page, "Deliveries")
        expect(page.locator(".webhook tbody")).to_contain_text("delivered")
    expect(page.locator("#observables .plot")).to_be_visible()
    assert overflowing(page) == []
    press(page, "New monitor")
    assert overflowing(page) == []
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", background))) < 50


def test_a_token_is_asked_for_and_absences_are_shown(service, visit):
    lab = service("lab")
    feed(lab, "pair", two_qubit_records(0, (HEALTHY, 100)))
    verifier = service("verifier", "--lab", lab.address, env={"ESCD_TOKEN": "s3cret"})
    with Api(verifier.url, headers={"authorization": "Bearer s3cret"}) as api:
        api.ready().register("noisy", "pair", [{"pauli": "Y0", "min": 0.5}])
    page = visit(verifier, expected=["401", "503", "net::ERR_"])
    token = page.get_by_label("Token")
    expect(token).to_be_focused()
    token.fill("wrong")
    token.press("Enter")
    expect(token).to_have_accessible_description("that is not the token")
    token.fill("s3cret")
    token.press("Enter")
    expect(page.locator("#connection")).to_have_text("live")
    page.reload()
    expect(page.locator("#detail h2")).to_have_text("noisyhealthy")

    lab.kill()
    expect(page.locator("#banner")).to_contain_text(f"{lab.address} is not available: nothing is")
    expect(page.locator(".stream .badge")).to_have_text("unreachable")
    expect(page.locator("#detail .notice.warn")).to_contain_text(lab.address)
    verifier.kill()
    expect(page.locator("#banner")).to_contain_text("does not answer. What you see is from")
    verifier.start()
    expect(page.locator("#connection")).to_have_text("not ready")
    press(page, "Forget token")
    expect(token).to_be_visible()


def test_a_range_with_only_a_max_is_a_range(api, verifier, visit):
    ranges = visit(verifier).evaluate(
        """async (ends) => {
            const { estimatePlot } = await import("./static/estimate_plot.js");
            const known = { name: "z", factor: 2, tolerance: null, lowest: -1, highest: 1 };
            const plot = (own) => estimatePlot({ points: [], alarms: [] }, { ...known, ...own });
            return ends.map(([min, max]) => plot({ min, max, learning: true }).textContent);
        }""",
        [[None, 0.5], [0.5, None], [None, None], [-1, 1]],
    )
    tightening = [f"z healthy: at {end} 0.5, still tightening" for end in ("most", "least")]
    assert ranges == [*tightening, "z no range yet", "z no range yet"]


def test_the_policy_forbids_markup_from_strings(api, verifier, visit):
    page = visit(verifier, expected=["TrustedHTML"])
    with pytest.raises(Exception, match="TrustedHTML"):
        page.evaluate("document.body.innerHTML = '<b>text</b>'")
    assert "default-src 'none'" in api.get("/").headers["content-security-policy"]


def test_the_api_docs_render_offline(api, verifier, visit):
    page = visit(verifier, "/docs")
    expect(page.locator(".opblock", has_text="/v1/gaps")).to_be_visible()
