"""The manual's commands and snippets, run as they are written."""

import doctest
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import escd
from escd import _estimating, _offline, _scanning
from tests.support import born
from tests.support.api import Api
from tests.support.processes import ROOT, environment, eventually, free_port
from tests.support.receiver import Receiver

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.fixture
def places(tmp_path):
    """Variables that move every default port and folder to ones that this test owns."""
    http, grpc = free_port(), free_port()
    return {
        "ESCD_HTTP_PORT": str(http),
        "ESCD_GRPC_PORT": str(grpc),
        "ESCD_URL": f"http://127.0.0.1:{http}",
        "ESCD_LAB": f"127.0.0.1:{grpc}",
        "ESCD_DATA": str(tmp_path / "data"),
        "PATH": f"{Path(sys.executable).parent}:{environment()['PATH']}",
        "no_proxy": "*",
        # What was given to `make test` is not for `make up`.
        "MAKEFLAGS": "",
        "ARGS": "",
    }


def shell(script, places, cwd):
    result = subprocess.run(
        ["bash", "-ec", script], env=environment(places), cwd=cwd, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_quick_start_ends_in_a_signed_alarm(background, places):
    compose, start, watch, subscribe = blocks("README.md", "sh")
    assert compose == "docker compose up\n"  # test_installed.py runs what it would
    up = background(["bash", "-c", f"exec {start}"], places, cwd=ROOT)
    with Api(places["ESCD_URL"]) as api, Receiver() as receiver:
        api.ready()

        def here(script):
            script = script.replace("http://127.0.0.1:8000", places["ESCD_URL"])
            return shell(script.replace("http://127.0.0.1:9000", receiver.url), places, ROOT)

        secret = json.loads(here(subscribe))["secret"]
        assert "parity" in here(watch).splitlines()[-1]
        event = eventually(lambda: receiver.verified(secret))[0]
        # The demo's first 40,000 records are healthy.
        assert event["data"]["record"] > 40_000
        assert event["data"]["suspects"][0]["observable"] == "parity"
    up.terminate()
    up.wait(30)


def test_the_tutorial_finds_what_it_says(background, places, tmp_path):
    page = "docs/tutorial.md"
    (tmp_path / "lab.toml").write_text(*blocks(page, "toml"))
    (tmp_path / "bell.yaml").write_text(*blocks(page, "yaml"))
    start, *steps = blocks(page, "sh")
    background(["bash", "-c", start], places)
    with Api(places["ESCD_URL"]) as api:
        api.ready()
        printed = [shell(step, places, tmp_path) for step in steps]
        # The reset brings a second alarm if the stream has not ended by then.
        alarm = min(api.alarms("bell"), key=lambda each: each["record"])
    assert alarm["suspects"][0]["observable"] == "fidelity"
    assert alarm["suspects"][0]["estimate"] == pytest.approx(0.7, abs=0.05)
    assert alarm["changepoint"] == pytest.approx(30_000, abs=500)
    assert str(alarm["record"]) in printed[-1].replace(",", "")
    assert "0.94" in printed[-1] or "0.93" in printed[-1]


def test_the_readmes_python_finds_the_change(capsys):
    exec(*blocks("README.md", "python"), {})
    record, changepoint = map(int, capsys.readouterr().out.split())
    assert 2950 < changepoint < 3050 < record < 3500


def test_the_scan_pages_python_finds_both_ends(capsys):
    exec(*blocks("docs/scan.md", "python"), {})
    start, end, kept, _ = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert [start, end, kept] == pytest.approx([12_000, 15_000, 17_000], abs=60)


def test_the_monitor_examples_mean_what_they_say():
    monitor, spellings, chip, learned = map(json.loads, blocks("docs/monitors.md", "json"))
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


@pytest.mark.parametrize("module", [_estimating, _offline, _scanning])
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
