"""The commands and snippets of the README and the reference, run as they are written."""

import doctest
import json
import re

import numpy as np
import pytest

import escd
from escd import _detecting, _estimating, _scanning
from tests.support import born
from tests.support.api import Api
from tests.support.manual import blocks, shell
from tests.support.processes import ROOT, eventually
from tests.support.receiver import Receiver

PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "examples/README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]


def test_the_quick_start_ends_in_a_signed_alarm(background, places):
    compose, start, watch, subscribe = blocks("README.md", "sh")
    assert compose == "docker compose up\n"  # test_installed.py runs what it would
    up = background(["bash", "-c", f"exec {start}"], places, cwd=ROOT)
    with Api(places["ESCD_URL"]) as api, Receiver() as receiver:
        api.ready()

        def here(script):
            return shell(script.replace("http://127.0.0.1:9000", receiver.url), places, ROOT)

        secret = json.loads(here(subscribe))["secret"]
        assert "parity" in here(watch).splitlines()[-1]
        event = eventually(lambda: receiver.verified(secret))[0]
        # The demo's first 40,000 records are healthy.
        assert event["data"]["record"] > 40_000
        assert event["data"]["suspects"][0]["observable"] == "parity"
    up.terminate()
    up.wait(30)


def test_the_readmes_python_finds_the_change(capsys):
    exec(*blocks("README.md", "python"), {})
    record, changepoint = map(int, capsys.readouterr().out.split())
    assert 2950 < changepoint < 3050 < record < 3500


def test_the_scan_pages_python_finds_both_ends(capsys):
    exec(*blocks("docs/reference/scan.md", "python"), {})
    start, end, kept, _ = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert [start, end, kept] == pytest.approx([12_000, 15_000, 17_000], abs=60)


def test_the_monitor_examples_mean_what_they_say():
    monitor, spellings, chip, learned = map(
        json.loads, blocks("docs/reference/monitors.md", "json")
    )
    rng = np.random.default_rng(1)
    ghz = born.measure(rng, np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5, 5000)
    assert escd.detect(ghz, monitor).alarms == []
    zeros = [born.product_records(rng, [[0, 0, z], *[[0, 0, 1]] * 6], 5000) for z in (1, 0.5)]
    for document, first in ((chip, "Z0"), (learned, "mean Z on 0, 1, 2")):
        alarm = escd.detect(zeros, document).alarms[0]
        assert alarm.record > 5000 and alarm.suspects[0].observable == first
    records = born.product_records(rng, [[1, 0, 0], [0, 1, 0], [0, 0, -1]], 5000)
    means = [each.mean for each in escd.estimate(records, spellings)]
    assert means == pytest.approx([-1] * 4, abs=0.15)


@pytest.mark.parametrize("module", [_detecting, _estimating, _scanning])
def test_docstring_examples_run(module):
    result = doctest.testmod(module)
    assert (result.failed, result.attempted > 2) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
