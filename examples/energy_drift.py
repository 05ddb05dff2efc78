"""Notice when a variational circuit's angle drifts so far that its energy leaves specification.

The Hamiltonian is Qiskit's own object, and a plan says beforehand how long an alarm should take.

    escd up --config examples/lab.toml --data example-data
    python examples/energy_drift.py [VERIFIER_URL]
"""

import sys

from qiskit.quantum_info import SparsePauliOp

import escd

ising = SparsePauliOp.from_list([("ZZ", -1), ("XI", -1), ("IX", -1)])
energy = {"name": "energy", "terms": ising, "max": -2.0}  # the ground state has -2.236

with escd.Client(*sys.argv[1:]) as client:
    plan = client.plan(energy, stream="ansatz", violation=0.3)
    print(f"a rise to -1.7 should take about {plan.delay_rounds:.0f} rounds to find")

    if "energy" in [monitor.name for monitor in client.monitors()]:
        client.delete_monitor("energy")  # from an earlier run
    client.add_monitor(
        {"name": "energy", "stream": "ansatz", "observables": [energy], "start": "earliest"}
    )
    alarm = client.wait_for_alarm("energy", timeout=300)
    print(f"alarm at record {alarm.record}")
    suspect = alarm.suspects[0]
    print(f"the energy has been near {suspect.estimate:.2f} since record {suspect.changepoint}")
