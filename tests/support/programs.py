"""What becomes of a test whose outside program is not installed."""

import os

import pytest

IN_CI = os.environ.get("CI", "").lower() == "true"


def missing(program):
    """CI installs them all, so there it is a failure."""
    end = pytest.fail if IN_CI else pytest.skip
    end(f"this needs {program}")
