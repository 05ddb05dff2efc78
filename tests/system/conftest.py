import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.processes import ROOT, environment, free_port


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """Installs escd outside the checkout. It borrows its dependencies, and needs no network."""

    def into_new_environment(requirement):
        home = tmp_path_factory.mktemp("installed")
        venv.create(home, symlinks=True)
        (packages,) = home.glob("lib/*/site-packages")
        # A path in a .pth file is not searched for further ones, so the checkout stays unseen.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        options = ["--no-deps", "--no-build-isolation", "--ignore-installed", "--no-index", "-q"]
        subprocess.run(
            [home / "bin/python", "-m", "pip", "install", *options, requirement], check=True
        )
        where = "import escd, escd_lab, escd_shared, escd_verifier as v; print(v.__file__)"
        found = subprocess.check_output([home / "bin/python", "-c", where], cwd=home, text=True)
        assert found.startswith(str(packages))
        return home

    return into_new_environment


@pytest.fixture(scope="session")
def image_sources(tmp_path_factory):
    """The files that .dockerignore lets into an image, and no others."""
    folder = tmp_path_factory.mktemp("sources")
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    for name in (line[1:] for line in lines if line.startswith("!")):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="session")
def wheel_install(install, image_sources, tmp_path_factory):
    dist = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", dist]
    subprocess.run(build, cwd=image_sources, check=True, capture_output=True)
    return install(*dist.glob("*.whl"))


@pytest.fixture
def background(tmp_path):
    """Starts a command in a process group of its own; its output goes to `process.log`."""
    started = []

    def start(command, env=None, cwd=tmp_path):
        log = tmp_path / f"{len(started)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                command,
                stdout=file,
                stderr=file,
                env=environment(env),
                cwd=cwd,
                start_new_session=True,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def places(tmp_path):
    """Variables that move every default port and folder to ones that this test owns."""
    http, grpc = free_port(), free_port()
    return {
        "ESCD_HTTP_PORT": str(http),
        "ESCD_GRPC_PORT": str(grpc),
        "ESCD_URL": f"http://127.0.0.1:{http}",
        "ESCD_LAB": f"127.0.0.1:{grpc}",
        "ESCD_DATA": str(tmp_path / "data"),
        "PATH": f"{Path(sys.executable).parent}:{environment()['PATH']}",
        "no_proxy": "*",
        # What was given to `make test` is not for `make up`.
        "MAKEFLAGS": "",
        "ARGS": "",
    }
