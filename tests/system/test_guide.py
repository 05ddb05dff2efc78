"""Each page of the guide, followed from top to bottom."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import Api
from tests.support.manual import fenced, shell
from tests.support.processes import ROOT, eventually
from tests.support.receiver import Receiver

LOAD_TOKENS = "set -a; . ./.env; set +a\n"


def wording(text):
    """Its lines, with every figure and time left out."""
    plain = re.sub(r"-?\d[\d,.:+e-]*", "#", text)
    return [" ".join(line.split()) for line in plain.splitlines()]


@pytest.fixture
def follow(background, places, tmp_path):
    """Saves each file that a page shows, runs its commands, and compares what they print.

    `waits` maps a command to what must hold before it, since a reader is slower than a test.
    It returns what each block printed, by the block's last command.
    """

    def run(page, receiver="", waits=None):
        printed, preamble, last = {}, "", ""
        for language, text in fenced(f"docs/guide/{page}.md"):
            if language == "text":
                # What a command that follows sees first depends on the moment.
                missing = [line for line in wording(text) if line not in wording(last)]
                assert "--follow" in [*printed][-1] or not missing, last
            elif language != "sh":
                (tmp_path / text.split()[1]).write_text(text)
            elif re.search("^escd up", text, re.M):
                background(["bash", "-c", text.replace("escd up", "exec escd up")], places)
                with Api(places["ESCD_URL"]) as api:
                    api.ready()
            # test_installed.py runs what Docker would.
            elif not text.startswith("docker"):
                for command, holds in (waits or {}).items():
                    if command in text:
                        eventually(holds)
                script = preamble + text.replace("http://127.0.0.1:9000", receiver)
                last = printed[text.splitlines()[-1]] = shell(script, places, tmp_path)
                preamble = LOAD_TOKENS if LOAD_TOKENS in script else ""
        return printed

    return run


@pytest.fixture
def api(places):
    with Api(places["ESCD_URL"]) as api:
        yield api


def test_did_my_run_drift(follow, tmp_path):
    printed = follow("drift")
    first, *_ = printed.values()
    brackets = re.findall(r"\[(\d+) to (\d+)\]", first.replace(",", ""))
    for (earliest, latest), truth in zip(brackets, (35_000, 45_000), strict=True):
        assert int(earliest) <= truth <= int(latest)
    assert "2.1% of the 83%" in printed["python keep.py"]
    assert re.search(r"q1.* went from", printed["escd scan t1.csv"])
    assert (tmp_path / "scan.png").stat().st_size > 0


def test_watch_a_chip(follow, api):
    def recovered():
        return api.everything("/v1/incidents", firing=False)

    printed = follow("chip", waits={"--since 12h": recovered})
    [incident] = api.everything("/v1/incidents")
    assert (incident["qubits"], incident["cause"]) == ([41], "t1")
    assert incident["after"] == pytest.approx(50e-6, rel=0.25)
    assert "coupler 7-8" in printed["escd chip --worst 1"]
    assert incident["resolved_by"] == "recovery"


def test_watch_a_fidelity(follow, api):
    def finished():
        return api.ok("GET", "/v1/streams/bell")["status"] == "finished"

    *_, followed, verdicts, offline = follow("fidelity", waits={"escd estimate": finished}).values()
    api.until("bell", cursor=60_000)
    [alarm] = api.alarms("bell")
    assert alarm["suspects"][0]["observable"] == "fidelity"
    assert alarm["changepoint"] == pytest.approx(30_000, abs=500)
    assert 40_000 < alarm["resolved_record"] < 55_000
    assert f"Alarm at record {alarm['record']}" in offline
    assert f"since about record {alarm['changepoint']}" in followed
    assert "0.94" in verdicts or "0.93" in verdicts


def test_use_my_own_hardware(follow, api):
    printed = follow("hardware")
    [incident] = api.everything("/v1/incidents")
    assert incident["qubits"] == [1]
    assert incident["changepoint"] == pytest.approx(36_000, abs=2000)
    assert api.ok("GET", "/v1/streams/copy")["next_index"] == 60_000
    assert "$" in printed["escd lab --config ibm.toml --dry-run"]


def test_watch_a_code(follow, api, tmp_path):
    follow("code")
    api.until("memory", cursor=100_000)
    incidents = api.everything("/v1/incidents")
    assert [(each["scope"], each["resolved_by"]) for each in incidents] == [
        ("chip", "recovery"),
        ("qubit", None),
    ]
    assert incidents[1]["qubits"] == [27]
    good = np.load(tmp_path / "good.npy")
    assert good[:30_000].all() and not good[30_000:30_020].any() and not good[81_000:].any()


def test_run_it_for_a_lab(follow, api, tmp_path):
    with Receiver() as receiver:
        follow("lab", receiver.url)
        assert api.get("/v1/monitors").status_code == 401
        token = re.search("ESCD_TOKEN=(.*)", (tmp_path / ".env").read_text())[1]
        api.headers["authorization"] = f"Bearer {token}"
        assert api.monitor("ghz")["on_alarm"] == "track"
        [webhook] = api.everything("/v1/webhooks")
        assert (webhook["format"], webhook["events"]) == ("slack", ["incident"])
    assert {path.parent.name for path in tmp_path.glob("monday/*/*")} == {"lab", "verifier"}


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guide/*.md")), ids=lambda page: page.stem)
def test_a_page_is_followed_here_has_a_picture_and_needs_no_jargon(page):
    text = page.read_text()
    assert f'follow("{page.stem}"' in Path(__file__).read_text()
    assert re.search(r"^!\[", text, re.M)
    assert not re.search("cbce|cusum|holdoff|evidence", text, re.I)
