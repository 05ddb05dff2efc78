"""Marks for tests that need one of escd's optional extras."""

import pytest

from escd_lab.sources.ibm.config import has_ibm_extra

needs_ibm = pytest.mark.skipif(not has_ibm_extra(), reason="this needs the ibm extra")
