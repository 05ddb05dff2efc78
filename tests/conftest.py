import gc
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support import postgres
from tests.support.processes import Service
from tests.support.programs import missing
from tests.support.receiver import Receiver

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the test modules import stays to the end, so searching it for garbage wastes seconds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    """Files that wait on real services go first, so that short ones fill the end of a run."""
    slow = {item.path for item in items if {"lab", "service", "background"} & {*item.fixturenames}}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """One lab for a module's tests, which only add streams to it. To break one, use `service`."""
    with Service("lab", tmp_path_factory.mktemp("lab")) as process:
        yield process


@pytest.fixture(scope="module")
def verifier_token():
    """Override it to have `verifier` ask for a token."""
    return


@pytest.fixture(scope="module")
def verifier(lab, verifier_token, tmp_path_factory):
    """One verifier for a module's tests, which follows `lab`."""
    folder = tmp_path_factory.mktemp("verifier")
    env = {"ESCD_TOKEN": verifier_token} if verifier_token else {}
    # Or health would depend on how long ago a test filled its stream.
    arguments = "--lab", lab.address, "--stall-after", 3600
    with Service("verifier", folder, *arguments, env=env) as process:
        yield process


@pytest.fixture
def name():
    """Streams and alarms outlive a test, so each has a name of its own."""
    return f"n{uuid.uuid4().hex[:10]}"


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture
def service(tmp_path):
    """Starts `escd lab` or `escd verifier` processes, and kills them after the test."""
    started = []

    def start(verb, *arguments, wait=True, **options):
        started.append(Service(verb, tmp_path, *arguments, **options))
        return started[-1].start(wait)

    yield start
    for process in started:
        process.kill()


@pytest.fixture(scope="session")
def postgres_server():
    if postgres.INITDB is None:
        missing("PostgreSQL's initdb")
    with postgres.running_postgres() as socket_folder:
        yield socket_folder


@pytest.fixture
def postgres_url(postgres_server):
    """An empty database on a real PostgreSQL server."""
    return postgres.new_database(postgres_server)
