"""A folder of probes: a whole program for each circuit, and their description."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from escd_shared.errors import InputError
from escd_shared.probes import Probes
from escd_shared.text import decoded

DESCRIPTION = "probes.json"


def files_of(probes: Probes) -> dict[str, str]:
    """By their names, which sort in the order of the circuits."""
    digits = len(str(len(probes.circuits) - 1))
    files = {f"{n:0{digits}}-{c.name}.qasm": str(c.program) for n, c in enumerate(probes.circuits)}
    listed = [
        {"name": circuit.name, "file": name, "bases": circuit.bases}
        for circuit, name in zip(probes.circuits, files, strict=True)
    ]
    return files | {DESCRIPTION: json.dumps(probes.described() | {"circuits": listed}) + "\n"}


def probes_of(given: Any) -> Probes:
    """From `Probes`, their description, or the path of that or of its folder."""
    if not isinstance(given, str | PathLike):
        return Probes.of(given)
    path = Path(given, DESCRIPTION) if Path(given).is_dir() else Path(given)
    try:
        described = json.loads(decoded(path.read_bytes(), path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "probes") from None
    except (ValueError, RecursionError):
        described = None
    if not isinstance(described, dict) or "layer_of" not in described:
        raise InputError(f"{path} is not the {DESCRIPTION} that `escd probes` writes", "probes")
    return Probes.of(described)
