"""An array in NumPy's .npy format. Pickled objects are never loaded."""

import io
import math
import tokenize
import warnings
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from escd._shots.sampler_results import IQ_POINTS
from escd_shared.errors import InputError


class StoredArray:
    """A stored (T, d) array, or a stack of them, read some rows at a time."""

    def __init__(self, file: IO[bytes], *, strings: bool = False, dates: bool = False) -> None:
        self.file = file
        try:
            with warnings.catch_warnings(action="ignore"):
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                self.shape, self.by_column, self._dtype = read_header(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError("the NumPy header is damaged") from None
        if self._dtype.hasobject:
            raise InputError(
                "the array holds pickled Python objects, which could run code and are never "
                "loaded; save it as integers, with .astype('int8')"
            )
        if self._dtype.kind == "c":
            raise InputError(IQ_POINTS)
        self.holds_strings = self._dtype.kind == "U" and self._dtype.itemsize > 0
        kinds = "biufM" if dates else "biuf"
        if (strings or dates) and self.holds_strings:
            kinds += "U"
        if self._dtype.kind not in kinds:
            raise InputError(f"the array holds {self._dtype} values; save it as integers")
        if not all(0 <= size < 1 << 40 for size in self.shape):
            raise InputError("the NumPy header is damaged")
        self._start = file.tell()
        self.end = self._start + math.prod(self.shape) * self._dtype.itemsize

    @property
    def extent(self) -> tuple[int, int, int]:
        """Its layers, their rows and their qubits. A vector is one qubit's."""
        *stack, rows, qubits = self.shape if len(self.shape) > 1 else (*self.shape, 1)
        return math.prod(stack), rows, qubits

    def rows(self, layer: int, start: int, stop: int) -> NDArray[Any]:
        layers, total, qubits = self.extent
        if not self.by_column:
            flat = self._values((layer * total + start) * qubits, (stop - start) * qubits)
            return flat.reshape(-1, qubits)
        columns = [
            self._values((qubit * total + start) * layers, (stop - start) * layers)[layer::layers]
            for qubit in range(qubits)
        ]
        return np.stack(columns, axis=1)

    def whole(self) -> NDArray[Any]:
        if self.file.seek(0, io.SEEK_END) != self.end:
            raise InputError("the array is cut short, or more follows it")
        values = self._values(0, math.prod(self.shape))
        if self.holds_strings and (values.view(f"{self._dtype.byteorder}u4") > 127).any():
            raise InputError("the array holds characters that are neither bits nor bases")
        return values.reshape(self.shape, order="F" if self.by_column else "C")

    def _values(self, first: int, count: int) -> NDArray[Any]:
        size = self._dtype.itemsize
        self.file.seek(self._start + first * size)
        data = self.file.read(count * size)
        if len(data) < count * size:
            raise InputError("the array is cut short")
        return np.frombuffer(data, self._dtype)
