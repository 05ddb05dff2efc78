"""Binary formats that we do not read, so that a refusal can name them."""

import re

HEAD_SIZE = 520

_FORMATS = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded; "
    "load it yourself, and {cure}",
    rb"(HDF5-based )?Julia [Dd]ata": "JLD2, which escd does not read; open it with JLD2.jl, "
    "and write a CSV or JSON file with letters for the Paulis",
    rb"MATLAB [0-9]": "a MATLAB file, which escd does not read; open it with "
    "scipy.io.loadmat or h5py, and {cure}",
    rb"(.{512})?\x89HDF\r\n": "HDF5, which escd does not read; open it with h5py or the tool "
    "that wrote it, and {cure}",
    rb"PAR1\x15": "Parquet, which escd does not read; open it with pandas.read_parquet, and {cure}",
    rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet's own format; save the sheet as CSV",
}


def refusal(head: bytes, cure: str) -> str | None:
    """What a file that starts with `head` is, and what to do with it."""
    found = (what for magic, what in _FORMATS.items() if re.match(magic, head, re.DOTALL))
    return next((what.format(cure=cure) for what in found), None)
