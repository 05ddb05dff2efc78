from contextlib import closing
from urllib.parse import quote

import pytest

from escd_verifier.store import open_store
from tests.support.api import HEALTHY, Api, append, two_qubit_records


@pytest.fixture
def api(verifier):
    with Api(verifier.url) as client:
        yield client.ready()
        for kind, key in (("monitors", "name"), ("webhooks", "id")):
            for item in client.everything(f"/v1/{kind}"):
                client.ok("DELETE", f"/v1/{kind}/{quote(item[key], safe='')}")


@pytest.fixture
def stream(lab, name):
    """A two-qubit stream that holds 1,000 healthy records."""
    append(lab, name, two_qubit_records(0, (HEALTHY, 1000)))
    return name


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    data = str(tmp_path) if request.param == "sqlite" else request.getfixturevalue("postgres_url")
    with closing(open_store(data, "one")) as opened:
        yield opened
