"""What becomes of a test whose outside program is not installed."""

import os

import pytest


def missing(program):
    """CI installs them all, so there it is a failure."""
    end = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
    end(f"this needs {program}")
