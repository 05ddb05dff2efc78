"""Find which of 50 qubits went bad.

One monitor watches X on every qubit, from the same records and under one false-alarm bound.

    escd up --config examples/lab.toml --data example-data
    python examples/bad_qubit.py [VERIFIER_URL]
"""

import sys

import escd

coherences = [{"name": f"qubit {q}", "pauli": f"X{q}", "min": 0.8} for q in range(50)]

with escd.Client(*sys.argv[1:]) as client:
    if "chip" in [monitor.name for monitor in client.monitors()]:
        client.delete_monitor("chip")  # from an earlier run
    client.add_monitor(
        {"name": "chip", "stream": "chip", "observables": coherences, "start": "earliest"}
    )
    alarm = client.wait_for_alarm("chip", timeout=300)

print(f"alarm at record {alarm.record}")
suspect = alarm.suspects[0]
print(f"{suspect.observable}: X near {suspect.estimate:.2f} since record {suspect.changepoint}")
