"""Unitary ids. Each ensemble is one module that can draw, check, pack and unpack its settings."""

from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from escd_shared.ensembles import joint, local

EnsembleName = Literal["local", "joint"]


class Ensemble(Protocol):
    """Settings are an array with one row a round."""

    MAX_QUBITS: int

    def id_bits(self, qubits: int) -> int:
        """The size of one packed unitary id."""

    def draw(self, rng: np.random.Generator, rounds: int, qubits: int) -> NDArray[Any]:
        """Independent, exactly uniform settings."""

    def checked(self, settings: NDArray[Any], qubits: int) -> NDArray[Any]:
        """The settings in their canonical array type; `InputError` if one is no unitary id."""

    def pack(self, settings: NDArray[Any]) -> bytes: ...

    def unpack(self, packed: bytes, rounds: int, qubits: int) -> NDArray[Any]: ...


ENSEMBLES: dict[str, Ensemble] = {"local": local, "joint": joint}
