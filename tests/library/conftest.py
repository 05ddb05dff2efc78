import sys
from subprocess import CompletedProcess

import pytest

import escd
from escd._commands import main
from tests.support.api import BROKEN, HEALTHY, append, two_qubit_records
from tests.support.processes import eventually


@pytest.fixture(scope="module")
def records():
    return two_qubit_records(0, (HEALTHY, 1000), (BROKEN, 2000))


@pytest.fixture(scope="module")
def verifier_token():
    return "s3cret"


@pytest.fixture(scope="module")
def pair(lab, records):
    """The stream `pair` holds `records`."""
    append(lab, "pair", records)


@pytest.fixture
def settings(pair, verifier):
    return {"ESCD_URL": verifier.url, "ESCD_TOKEN": verifier.env["ESCD_TOKEN"]}


@pytest.fixture
def client(settings):
    with escd.Client(settings["ESCD_URL"], settings["ESCD_TOKEN"]) as connected:
        eventually(connected.ready)
        yield connected
        for webhook in connected.webhooks():
            connected.delete_webhook(webhook.id)
        for monitor in connected.monitors():
            connected.delete_monitor(monitor.name)


@pytest.fixture
def command(client, settings, monkeypatch, capsys):
    """Runs `escd` against the verifier, in this process to spare its start-up."""
    for variable, value in settings.items():
        monkeypatch.setenv(variable, value)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["escd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def monitor(name):
    """It stops at an alarm a little after record 1000."""
    observables = [{"name": "y", "pauli": "Y0", "min": 0.5}]
    options = {"start": "earliest", "on_alarm": "stop"}
    return {"name": name, "stream": "pair", "observables": observables} | options
