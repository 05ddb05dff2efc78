"""Record a PennyLane device into the stream `pennylane`. Any other hardware takes the same loop."""

import pennylane as qml

import escd


@qml.set_shots(100)
@qml.qnode(qml.device("default.qubit", wires=2))
def measure(bases):
    qml.X(0), qml.RX(-1.0, 1)  # The state: Z0 is -1 and Y1 is sin(1).
    for wire, basis in enumerate(bases):
        if basis == "Y":
            qml.adjoint(qml.S(wire))
        if basis != "Z":
            qml.Hadamard(wire)
    return qml.sample()


with escd.Recorder("pennylane", qubits=2, shots_per_setting=100, couplings=[(0, 1)]) as recorder:
    for _ in range(10):
        draw = recorder.draw(rounds=20)
        recorder.append(draw, [measure(bases) for bases in draw])
print(f"recorded 200 rounds with {recorder}")
