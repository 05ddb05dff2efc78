"""Watch an entanglement witness, given as a NumPy matrix on two qubits of three.

W = 1/2 - |bell><bell| is negative only in entangled states. The estimate shows that the pair is
entangled at first. The alarm says that the witness no longer shows it; silence would prove nothing.

    escd up --config examples/lab.toml --data example-data
    python examples/entanglement_witness.py [VERIFIER_URL]
"""

import sys

import numpy as np

import escd

bell = np.array([1, 0, 0, 1j]) / np.sqrt(2)
matrix = np.eye(4) / 2 - np.outer(bell, bell.conj())
witness = {"name": "witness", "matrix": matrix, "qubits": [0, 2], "max": 0}

with escd.Client(*sys.argv[1:]) as client:
    if "witness" in [monitor.name for monitor in client.monitors()]:
        client.delete_monitor("witness")  # from an earlier run
    client.add_monitor(
        {"name": "witness", "stream": "bell", "observables": [witness], "start": "earliest"}
    )
    alarm = client.wait_for_alarm("witness", timeout=300)

    [early] = client.estimate("bell", witness, stop=5000)
    verdict = "entangled" if early.mean + 5 * early.stderr < 0 else "not shown to be entangled"
    print(f"at first: witness {early.mean:+.3f} +- {early.stderr:.3f}, {verdict}")
    print(f"alarm at record {alarm.record}")
    suspect = alarm.suspects[0]
    print(f"the witness has been near {suspect.estimate:+.2f} since record {suspect.changepoint}")
