"""Watch the fidelity of a 6-qubit GHZ state as it slowly decoheres.

Fidelities suit the joint ensemble, where their variance does not grow with the qubit count.

    escd up --config examples/lab.toml --data example-data
    python examples/ghz_fidelity.py [VERIFIER_URL]
"""

import sys

import escd

stabilizers = ["XXXXXX", *(f"Z{qubit} Z{qubit + 1}" for qubit in range(5))]
fidelity = {"name": "fidelity", "stabilizers": stabilizers, "min": 0.9}

with escd.Client(*sys.argv[1:]) as client:
    if "ghz" in [monitor.name for monitor in client.monitors()]:
        client.delete_monitor("ghz")  # from an earlier run
    client.add_monitor(
        {
            "name": "ghz",
            "stream": "ghz",
            "observables": [fidelity],
            "alpha": 1e-6,
            "start": "earliest",
        }
    )
    alarm = client.wait_for_alarm("ghz", timeout=300)

    for start in range(0, alarm.record - 1000, 1000):
        [found] = client.estimate("ghz", fidelity, start=start, stop=start + 1000)
        print(f"from record {start}: fidelity {found.mean:.2f} +- {found.stderr:.2f}")
    print(f"alarm at record {alarm.record}: below 0.9 since about record {alarm.changepoint}")
