"""Ask new questions of a finished run, without taking another shot.

The run's first records give each qubit's Bloch vector. A monitor then replays the rest against it.
The two parts are kept apart: the false-alarm bound is void on the records that set the ranges.

    escd up --config examples/lab.toml --data example-data
    python examples/yesterdays_archive.py [VERIFIER_URL]
"""

import sys
import time

import escd

BASELINE = 10_000
paulis = [{"name": f"{axis}{q}", "pauli": f"{axis}{q}"} for q in range(3) for axis in "XYZ"]

with escd.Client(*sys.argv[1:]) as client:
    while client.stream("yesterday").status == "running":
        time.sleep(0.5)

    baseline = client.estimate("yesterday", paulis, stop=BASELINE)
    print("baseline:", ", ".join(f"{each.name} {each.mean:+.2f}" for each in baseline))
    steady = [
        pauli | {"min": found.mean - 0.15, "max": found.mean + 0.15}
        for pauli, found in zip(paulis, baseline, strict=True)
    ]

    if "replay" in [monitor.name for monitor in client.monitors()]:
        client.delete_monitor("replay")  # from an earlier run
    client.add_monitor(
        {"name": "replay", "stream": "yesterday", "observables": steady, "start": BASELINE}
    )
    alarm = client.wait_for_alarm("replay", timeout=300)
    moved = alarm.suspects[0].observable
    print(f"alarm at record {alarm.record}: {moved} moved near record {alarm.changepoint}")

    # The alarm's own estimate leans toward the change. Later records give an unbiased one.
    [after] = client.estimate("yesterday", moved, start=alarm.record + 1)
    print(f"for the rest of the run: {moved} {after.mean:+.3f} +- {after.stderr:.3f}")
