"""Accounts, instances and backends: wrong ones fail at once, cost nothing and leak nothing."""

import socket

import pytest

from escd_lab.sources.ibm import account
from escd_shared.errors import InputError
from tests.lab.in_process import source_of
from tests.lab.sources.ibm.loopback_only.sitecustomize import NOTES
from tests.lab.sources.ibm.runs import FAILED, FINISHED, keys_of, start


def test_an_instance_name_that_fits_two_is_refused_and_a_crn_is_taken(archive, api):
    first, second = api.instances
    api.instances[second] = "mine"
    status = start(archive, 40)
    assert status.state == FAILED and f"{first} or {second}" in status.detail
    assert start(archive, 40, instance=second).state == FINISHED
    assert [job.instance for job in api.jobs] == [second]


def test_an_unknown_backend_lists_the_known_ones(archive):
    detail = start(archive, 40, backend="ibm_torino").detail
    assert detail == "backend: the instance mine has no ibm_torino; it has ibm_mock, ibm_spare"
    with pytest.raises(InputError, match=r"no fake backend fake_x; .* fez, .* manila, ") as caught:
        account.fake_backend("fake_x")
    assert len(str(caught.value)) < 1000, "a stream's status would cut the list short"


def test_ibms_mock_devices_are_refused(archive, api):
    with pytest.raises(InputError, match="mock_mock is one of IBM's mock devices"):
        start(archive, 40, backend="mock_mock")
    assert "return random bits" in start(archive, 40, backend="ibm_dummy").detail and not api.jobs


@pytest.mark.parametrize(
    ("part", "changed", "cause"),
    [
        ("api.session.PostForcelistRetry.is_retry", lambda *_: True, "submitting a job twice"),
        ("api.client.RuntimeClient.list_backends", lambda _: [], "list its backends"),
        ("QiskitRuntimeService._get_api_client", None, "list its backends"),
    ],
)
def test_a_client_whose_internals_changed_is_refused_before_it_logs_in(
    archive, api, monkeypatch, part, changed, cause
):
    monkeypatch.setattr(f"qiskit_ibm_runtime.{part}", changed)
    status = start(archive, 40)
    assert status.state == FAILED and cause in status.detail and api.requests == []
    with pytest.raises(InputError, match=cause):
        source_of(keys_of(40)).preview()


def test_a_stream_stays_with_its_backend(archive):
    start(archive, 40)
    assert "was measured on ibm_mock" in start(archive, 80, backend="ibm_spare").detail


def test_a_wrong_or_missing_key_fails_at_once(archive, api, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "a-wrong-secret")
    assert start(archive, 40).detail.startswith("IBM refused the API key")
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    assert "set QISKIT_IBM_TOKEN" in start(archive, 40).detail
    assert api.requests == ["POST /identity/token"]


@pytest.mark.parametrize("saved", [False, True], ids=["environment", "saved account"])
def test_credentials_reach_no_status_or_log(archive, api, monkeypatch, caplog, saved):
    key = api.env["QISKIT_IBM_TOKEN"]
    if saved:
        from qiskit_ibm_runtime import QiskitRuntimeService

        QiskitRuntimeService.save_account(key, api.env["QISKIT_IBM_URL"])
        monkeypatch.delenv("QISKIT_IBM_TOKEN")
    api.fault_text = f"{key} with Bearer eyJ.secret.part"
    api.fates, api.faults["POST /jobs"] = [{"status": "Failed", "reason": api.fault_text}], [400]
    details = "".join(start(archive, 80, "max_retries = 0").detail for _ in range(2))
    logged = str([vars(record) for record in caplog.records])
    assert details.count("[hidden]") == 4 and "[hidden]" in logged
    assert "secret" not in details + logged


def test_the_guard_of_these_tests_stops_and_notes_a_host_that_it_does_not_know(
    api, monkeypatch, tmp_path
):
    """127.1 is the mock's own address, so nothing leaves the machine if the guard is missing."""
    monkeypatch.setenv(NOTES, str(tmp_path / "notes"))
    with pytest.raises(PermissionError):
        socket.getaddrinfo("127.1", api.server_port)
    with socket.socket() as connection, pytest.raises(PermissionError):
        connection.connect(("127.1", api.server_port))
    assert (tmp_path / "notes").read_text() == "127.1\n" * 2
