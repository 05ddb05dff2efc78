import dataclasses
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import trustme
from qiskit.quantum_info import SparsePauliOp, Statevector

import escd
from tests.support.api import BROKEN, append, findings, two_qubit_records
from tests.support.processes import eventually, free_port


def test_a_monitor_from_registration_to_deletion(client, monitor, records):
    name = monitor["name"] = monitor["name"] + " ψ?a=1#%2F&+"
    assert client.add_monitor(monitor).observables[0].min == 0.5
    alarm = client.wait_for_alarm(name, timeout=90)
    assert findings([alarm]) == findings(escd.detect(records, monitor).alarms)
    assert client.alarms(name) == [alarm]
    assert [(m.name, m.status) for m in client.monitors()] == [(name, "alarmed")]
    assert client.monitor_spec(name) == monitor
    assert client.trace(name, ["y"]).items[-1].record == alarm.record

    assert client.reset_monitor(name).cursor == len(records)
    with pytest.raises(TimeoutError, match="at record 3000"):
        client.wait_for_alarm(name, timeout=0.1)  # the alarm from before the reset is old news
    client.reset_monitor(name, start=2000)
    second = client.wait_for_alarm(name, timeout=90)
    assert 2000 < second.record < 2500
    assert client.wait_for_alarm(name, after=alarm.id, timeout=0) == second

    client.delete_monitor(name)
    with pytest.raises(escd.InputError) as gone:
        client.wait_for_alarm(name)
    assert gone.value.status == 404


def test_qiskit_and_numpy_observables_give_the_offline_results(client, records):
    observables = [
        SparsePauliOp(["XY", "ZI"], [0.5, -2]),
        Statevector([0.6, 0.8j, 0, 0]),
        {"matrix": np.array([[0, -1j], [1j, 0.3]]), "qubits": np.array([0])},
    ]
    served = client.estimate("pair", observables, stop=np.int64(1500), last=1000)
    offline = escd.estimate(records[500:1500], observables)
    assert list(map(vars, served)) == [pytest.approx(dataclasses.asdict(e)) for e in offline]
    watched = [{"terms": observables[0], "max": 0}]
    plan = client.plan(watched, violation=0.5, stream="pair", rate=100)
    assert plan == escd.plan(watched, violation=0.5, rate=100)
    assert client.stream("pair").next_index == 3000


def test_lists_come_whole(client, monitor, records):
    monitor |= {"on_alarm": "restart", "alpha": 0.9, "evidence": "shadow"}
    expected = escd.detect(records, monitor).alarms
    assert len(expected) > 1000  # a page
    name = client.add_monitor(monitor).name
    eventually(lambda: client.monitor(name).cursor == len(records))
    alarms = client.alarms(name)
    assert findings(alarms) == findings(expected)
    assert list(client.follow_alarms(name, timeout=0)) == alarms
    assert client.alarms(name, last=3) == alarms[-3:]
    assert client.alarms(name, last=0) == []
    assert client.wait_for_alarm(name, timeout=0) == alarms[0]


def test_a_problem_document_becomes_an_error_with_its_field(client, monitor):
    with pytest.raises(escd.InputError) as refused:
        client.add_monitor(monitor | {"observables": [{"pauli": "Z5", "min": 0}]})
    assert (refused.value.status, refused.value.field) == (422, "observables[0].pauli")
    assert str(refused.value).count("observables[0].pauli") == 1
    client.add_monitor(monitor)
    with pytest.raises(escd.InputError) as refused:
        client.add_monitor(monitor)
    assert (refused.value.status, refused.value.field) == (409, "name")


@pytest.mark.parametrize("suffix", ["/", "/spec", "/../x", "\udcff"])
def test_a_name_never_reaches_another_route(client, monitor, suffix):
    name = client.add_monitor(monitor | {"name": monitor["name"] + "?"}).name
    for wrong in (name + suffix, name[:-1] + suffix, "", ".."):
        with pytest.raises(escd.InputError):
            client.delete_monitor(wrong)
    assert client.monitor(name).name == name


@pytest.mark.parametrize(("token", "said"), [(None, "needs a token"), ("wrong", "refused this")])
def test_a_bad_token_is_named(verifier, token, said):
    with escd.Client(verifier.address, token) as client, pytest.raises(escd.InputError) as refused:
        client.streams()
    assert said in str(refused.value)
    assert refused.value.status == 401


def test_silence_and_strangers_are_told_apart(verifier, settings):
    nobody = f"127.0.0.1:{free_port()}"
    with escd.Client(f"http://me:hunter2@{nobody}") as client:
        assert not client.ready()
        with pytest.raises(
            escd.EscdError, match=f"no verifier answers at http://{nobody}"
        ) as error:
            next(client.follow_alarms())
        assert error.value.status is None
    with escd.Client(verifier.url + "/elsewhere", settings["ESCD_TOKEN"]) as client:
        assert not client.ready()
    with pytest.raises(escd.InputError, match="http://HOST:PORT"):
        escd.Client(f"grpc://{nobody}")


def test_following_survives_a_kill_over_tls(service, lab, tmp_path, monitor, name, caplog):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    verifier = service("verifier", "--lab", lab.address, "--tls-cert", pem, "--tls-key", pem)
    url = f"https://{verifier.address}"
    with escd.Client(url) as client, pytest.raises(escd.EscdError, match="is not trusted"):
        client.streams()

    records = two_qubit_records(1, (BROKEN, 2048))
    monitor |= {"stream": name, "on_alarm": "restart"}
    expected = escd.detect(records, monitor).alarms
    append(lab, name, records[:1000])
    with escd.Client(url, ca=ca) as client:
        eventually(client.ready)
        client.add_monitor(monitor)
        alarms = client.follow_alarms(timeout=200)
        seen = list(islice(alarms, 2))
        verifier.kill()
        append(lab, name, records[1000:], first_index=1000)
        with ThreadPoolExecutor(1) as thread:
            rest = thread.submit(list, islice(alarms, len(expected) - 2))
            eventually(lambda: "waiting for the verifier" in caplog.text)
            verifier.start(wait=False)
            seen += rest.result()
        assert findings(seen) == findings(expected)
        assert caplog.text.count("waiting for the verifier") == 1

        # With the verifier gone, running out of time is no news that all is well.
        alarms = client.follow_alarms(after=seen[-2].id, timeout=0.5)
        assert next(alarms) == seen[-1]
        verifier.kill()
        with pytest.raises(escd.EscdError, match="no verifier answers"):
            next(alarms)


def test_rest_too_asks_for_the_order_of_stims_labels(client):
    def ask(observable):
        body = {"observables": [observable]}
        return client.api.send("POST", "/v1/streams/pair/estimates", body=body).json()["items"]

    for form in ({"pauli": "Y_"}, {"terms": [["Y_", 1], ["_Y", 2]]}):
        with pytest.raises(escd.InputError, match=r"observables\[0\].qubit_order: 'Y_'"):
            ask(form)
    (stated,) = ask({"pauli": "Y_", "qubit_order": "big"})
    assert stated["mean"] == pytest.approx(ask({"pauli": "Y0"})[0]["mean"])
