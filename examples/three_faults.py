"""Tell a coherent drift, decoherence and bad readout apart.

All three lower a Bell pair's fidelity. A coherent drift keeps the purity. Bad readout looks just
like decoherence, except that it also shows on a stream that only prepares |00>.

    escd up --config examples/lab.toml --data example-data
    python examples/three_faults.py [VERIFIER_URL]
"""

import sys
import time

import escd

HEALTHY_UNTIL, END = 60_000, 260_000
TRACKED = {"start": "earliest", "on_alarm": "track"}

state = TRACKED | {
    "name": "pair",
    "stream": "pair",
    "readout": {"stream": "zeros", "stop": HEALTHY_UNTIL},
    "observables": [
        {"name": "fidelity", "stabilizers": ["XX", "ZZ"], "min": 0.9},
        {"name": "purity", "purity": [0, 1], "min": 0.9},
    ],
}
readout = TRACKED | {
    "name": "zeros",
    "stream": "zeros",
    "baseline": {"records": HEALTHY_UNTIL},
    "observables": [{"name": f"readout {q}", "pauli": f"Z{q}", "tolerance": 0.02} for q in (0, 1)],
}

with escd.Client(*sys.argv[1:]) as client:
    while client.stream("zeros").next_index < HEALTHY_UNTIL:
        time.sleep(0.2)
    for monitor in (state, readout):
        client.apply_monitor(monitor)
    while min(client.monitor(name).cursor or 0 for name in ("pair", "zeros")) < END:
        time.sleep(0.2)
    alarms = client.alarms("pair") + client.alarms("zeros")

for alarm in alarms:
    if alarm.suspects[0].observable != "fidelity":
        continue
    together = [
        other.suspects[0].observable
        for other in alarms
        if other.record < (alarm.resolved_record or END)
        and alarm.record < (other.resolved_record or END)
    ]
    if any(name.startswith("readout") for name in together):
        verdict = "bad readout"
    else:
        verdict = "decoherence" if "purity" in together else "a coherent drift"
    print(f"record {alarm.record}: {verdict} ({', '.join(sorted(together))} fired)")
