import sqlalchemy as sa

import escd
from tests.support.api import BROKEN, HEALTHY, OBSERVABLES, Api, append, findings, two_qubit_records
from tests.support.processes import eventually

NAMES = [f"m{number}" for number in range(6)]
MONITOR = {"start": 0, "on_alarm": "restart", "holdoff": 100}


def owners(url):
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.connect() as connection:
        query = "SELECT count(*) FROM verifier_monitors WHERE owner IS NOT NULL GROUP BY owner"
        return sorted(connection.exec_driver_sql(query).scalars())


def test_verifiers_share_the_work_and_outlive_each_other(service, postgres_url, receiver):
    phases = [(HEALTHY, 600), (BROKEN, 400)]
    records = two_qubit_records(1, *phases * 4)
    lab = service("lab", data=postgres_url, wait=False)
    first, second = (
        service("verifier", "--lab", lab.address, data=postgres_url, wait=False) for _ in range(2)
    )
    one, other = Api(first.url).ready(), Api(second.url).ready()

    def feed(part, api):
        append(lab, "s", records[1000 * part : 1000 * (part + 1)], 1000 * part, rounds=100)
        for name in NAMES * bool(part):
            api.until(name, cursor=1000 * (part + 1))

    feed(0, one)
    other.subscribe(receiver.url)
    for number, name in enumerate(NAMES):
        (one, other)[number % 2].register(name, "s", **MONITOR)
    eventually(lambda: owners(postgres_url) == [3, 3])
    feed(1, other)
    assert one.metric("escd_records_processed_total") > 0

    # It wakes with stale detectors and these records already in its socket.
    first.freeze()
    feed(2, other)
    assert owners(postgres_url) == [6]
    first.thaw()
    eventually(lambda: owners(postgres_url) == [3, 3])

    second.kill()
    feed(3, one)
    offline = escd.detect(records, {"observables": OBSERVABLES} | MONITOR)
    assert {alarm.record // 1000 for alarm in offline.alarms} == {0, 1, 2, 3}
    for name in NAMES:
        assert findings(one.alarms(name)) == findings(offline.alarms)
    eventually(lambda: one.everything("/v1/webhooks")[0]["pending"] == 0)
    delivered = sorted(alarm["id"] for alarm in receiver.events("alarm.raised"))
    assert delivered == sorted(alarm["id"] for alarm in one.everything("/v1/alarms"))
    assert "Traceback" not in first.log + second.log


def test_one_verifier_follows_several_labs(service, lab, stream):
    far = service("lab")
    append(far, stream, two_qubit_records(2, (BROKEN, 700)))
    append(far, "only-far", two_qubit_records(3, (HEALTHY, 300)))
    api = Api(service("verifier", "--lab", lab.address, "--lab", far.address).url).ready()
    eventually(lambda: api.metric("escd_lab_up") == 2)

    ambiguous = api.post(
        "/v1/monitors", json={"name": "m", "stream": stream, "observables": OBSERVABLES}
    )
    assert ambiguous.json()["field"] == "lab"
    api.register("near", stream, start=0, lab=lab.address)
    api.register("far", stream, start=0, lab=far.address)
    api.register("plain", "only-far", start=0)
    api.until("far", status="alarmed")
    api.until("plain", cursor=300)

    far.kill()
    api.until("plain", status="waiting")
    append(lab, stream, two_qubit_records(4, (HEALTHY, 500)), 1000)
    api.until("near", cursor=1500, status="watching")
    assert api.get("/readyz").status_code == 200
