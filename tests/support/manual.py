"""Following a page of the manual as its reader would."""

import re
import subprocess

from tests.support.processes import ROOT, environment


def fenced(page):
    """Each block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def blocks(page, language):
    return [text for own, text in fenced(page) if own == language]


def shell(script, places, cwd):
    script = script.replace("http://127.0.0.1:8000", places["ESCD_URL"])
    result = subprocess.run(
        ["bash", "-ec", script], env=environment(places), cwd=cwd, capture_output=True, text=True
    )
    assert result.returncode == 0, script + result.stdout + result.stderr
    return result.stdout
