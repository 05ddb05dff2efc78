"""The same records in each outside format, written plainly and independently of the product."""

import io
import json
from pathlib import Path

import numpy as np

from escd._record_files import escd_export
from escd_shared import batch
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb

INPUTS = Path(__file__).with_name("inputs")
"""Files in the shapes of other tools'. In `state.npz`, the qubits are in |1>, |+> and |+i>."""


def random_records(rounds, qubits, seed=0, shots=1):
    rng = np.random.default_rng(seed)
    recipes = rng.integers(0, 3, (rounds, qubits)).repeat(shots, axis=0)
    return Records.from_pennylane(rng.integers(0, 2, recipes.shape), recipes, shots)


def arrays(records):
    recipes = records.settings.repeat(records.shape.shots_per_setting, axis=0)
    return records.outcomes.astype(np.int8), recipes.astype(np.int8)


def strings(records):
    """(basis, bits) a record, with qubit 0 leftmost."""
    bits, recipes = (each.tolist() for each in arrays(records))
    return [
        ("".join("XYZ"[code] for code in recipe), "".join(map(str, row)))
        for recipe, row in zip(recipes, bits, strict=True)
    ]


def cells(records):
    """(basis, bits) a record, in Qiskit's order."""
    return [(basis[::-1], bits[::-1]) for basis, bits in strings(records)]


def as_csv(records):
    return "".join(f"{basis},{bits}\n" for basis, bits in [("basis", "bits"), *cells(records)])


def as_huang(records):
    shots = (
        " ".join(f"{letter} {1 - 2 * int(bit)}" for letter, bit in zip(*row, strict=True))
        for row in strings(records)
    )
    return f"{records.shape.qubits}\n" + "".join(f"{shot} \n" for shot in shots)


def as_mitiq(records, **style):
    bases, bits = zip(*strings(records), strict=True)
    return json.dumps([bits, bases], **style)


def saved(save, *positional, **named):
    file = io.BytesIO()
    save(file, *positional, **named)
    return file.getvalue()


def as_npz(records):
    bits, recipes = arrays(records)
    return saved(np.savez_compressed, bits=bits, recipes=recipes)


def as_npy(records):
    return saved(np.save, np.stack(arrays(records)))


def as_export(records, first=0, rounds=50):
    size = rounds * records.shape.shots_per_setting
    parts = [batch.encode(part, first + n * size) for n, part in enumerate(records.split(rounds))]
    stream = pb.Stream(name="sample", uuid="1234", shape=parts[0].shape)
    return saved(escd_export.write, parts, stream, first, first + len(records), records.layout)


FORMATS = {
    "csv": as_csv,
    "huang": as_huang,
    "mitiq": as_mitiq,
    "npz": as_npz,
    "npy": as_npy,
    "export": as_export,
}


def put(folder, content, name="records"):
    """No file ending by default, since the content alone must tell the format."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def plain_mean(records, label):
    """The paper's estimate of a Pauli such as "X1 Y2"."""
    bits, recipes = arrays(records)
    value = np.ones(len(bits))
    for letter, qubit in ((word[0], int(word[1:])) for word in label.split()):
        value *= 3 * (recipes[:, qubit] == "XYZ".index(letter)) * (1 - 2 * bits[:, qubit])
    return value.mean()
