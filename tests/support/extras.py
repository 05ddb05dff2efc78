"""Marks for tests that need one of escd's optional extras."""

from importlib.util import find_spec

import pytest

needs_ibm = pytest.mark.skipif(
    find_spec("qiskit_ibm_runtime") is None, reason="this needs the ibm extra"
)
