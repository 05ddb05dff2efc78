import shlex

from escd import read_records
from tests.support.api import BROKEN, HEALTHY, Api, append, two_qubit_records
from tests.support.processes import eventually, run_escd

MENDED = two_qubit_records(3, (HEALTHY, 2000), (BROKEN, 2000), (HEALTHY, 300_000))
STILL_BROKEN = two_qubit_records(3, (HEALTHY, 2000), (BROKEN, 302_000))


def test_open_alarms_are_warned_of_as_their_records_go(service, tmp_path, postgres_url):
    lab = service("lab", "--retain-records", 100_000)
    verifier = service("verifier", "--lab", lab.address, data=postgres_url)
    with Api(verifier.url) as api:

        def grow(start, stop):
            for stream, records in (("mended", MENDED), ("broken", STILL_BROKEN)):
                append(lab, stream, records[start:stop], start, rounds=50_000)

        def warned(words):
            listed = api.everything("/v1/monitors")
            return {m["name"]: w for m in listed for w in m["warnings"] if words in w}

        grow(0, 80_000)
        api.ready()
        api.register("stopped", "mended", start=0)
        api.register("resolved", "mended", start=0, on_alarm="track")
        api.register("restarted", "broken", start=0, on_alarm="restart", holdoff=10**6)
        api.register("firing", "broken", start=0, on_alarm="track")
        api.until("stopped", status="alarmed")
        api.until("resolved", cursor=80_000, firing=0)
        api.until("firing", cursor=80_000)
        assert api.alarms("resolved") and not warned("prune")

        grow(80_000, 95_000)
        eventually(lambda: len(warned("will soon prune")) == 2)
        assert warned("prune").keys() == {"stopped", "firing"}
        command = shlex.split(warned("prune")["stopped"].split("`")[1])[1:]
        command[1] = tmp_path / command[1]
        assert run_escd(*command, "--lab", lab.address).returncode == 0
        assert read_records(command[1]) == MENDED[api.alarms("stopped")[0]["changepoint"] : 95_000]

        grow(95_000, 185_000)
        for name in ("resolved", "firing"):
            api.until(name, cursor=185_000)
        grow(185_000, 275_000)
        eventually(lambda: warned("has pruned").keys() == {"stopped", "firing"})
        assert not warned("will soon prune")
        assert verifier.log.count("retention reaches an open alarm") == 2
        api.ok("POST", "/v1/monitors/stopped/reset")
        assert warned("prune").keys() == {"firing"}
