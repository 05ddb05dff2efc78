import json
import ssl

import httpx
import pytest
import trustme

from escd_shared.client import Credentials
from tests.support.api import HEALTHY, OBSERVABLES, Api, append, two_qubit_records
from tests.support.processes import eventually


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "rebound.example:8000"}, 403),
        ({"host": "localhost.rebound.example"}, 403),
        ({"origin": "https://foreign.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"content-type": "text/plain"}, 415),
        ({"content-type": "application/x-www-form-urlencoded"}, 415),
        ({"host": "localhost:1", "origin": "http://localhost:1"}, 201),
        ({"host": "[::1]:8000", "content-type": "application/json; charset=utf-8"}, 201),
    ],
)
def test_without_a_token_a_foreign_page_cannot_drive_the_api(api, stream, headers, status):
    body = json.dumps({"name": "m", "stream": stream, "observables": OBSERVABLES})
    reply = api.post(
        "/v1/monitors", content=body, headers={"content-type": "application/json"} | headers
    )
    assert reply.status_code == status
    assert "access-control-allow-origin" not in reply.headers
    assert len(api.everything("/v1/monitors")) == (status == 201)


def test_tokens_and_mutual_tls_end_to_end(service, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "identity.pem"
    )
    tls = ["--tls-cert", pem, "--tls-key", pem]
    tokens = {"ESCD_READ_TOKEN": "read-secret", "ESCD_APPEND_TOKEN": "append-secret"}
    lab = service("lab", *tls, "--tls-client-ca", ca, env=tokens)
    writer = Credentials("append-secret", ca=ca, cert=pem, key=pem)
    append(lab, "s", two_qubit_records(1, (HEALTHY, 500)), credentials=writer)
    verifier = service(
        "verifier",
        *(*tls, "--lab", lab.address, "--lab-ca", ca, "--lab-cert", pem, "--lab-key", pem),
        *("--log-format", "json"),
        env={"ESCD_TOKEN": "rest-secret", "ESCD_LAB_TOKEN": "wrong-secret"},
    )
    url, trust = f"https://{verifier.address}", ssl.create_default_context(cafile=ca)
    with Api(url, verify=trust) as stranger:
        eventually(lambda: "refused" in stranger.get("/readyz").text)
        routes = stranger.get("/openapi.json").json()["paths"]
        guarded = [(m, p) for p in routes for m in routes[p] if p not in ("/healthz", "/readyz")]
        assert len(guarded) > 15
        for method, path in guarded:
            for token in ("", "Bearer rest-secre", "Basic rest-secret", "Bearer read-secret"):
                reply = stranger.request(method, path, headers={"authorization": token})
                assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{verifier.url}/healthz", trust_env=False)

    verifier.kill()
    verifier.env["ESCD_LAB_TOKEN"] = "read-secret"
    verifier.start()
    with Api(url, verify=trust, headers={"authorization": "Bearer rest-secret"}) as api:
        api.ready().register("m", "s", start=0)
        api.until("m", cursor=500)
    assert "-secret" not in verifier.log + lab.log
    assert {json.loads(line)["service"] for line in verifier.log.splitlines()} == {"verifier"}


def test_a_verifier_that_holds_only_the_labs_token_asks_for_that(service):
    lab = service("lab", "--read-token", "secret", wait=False)
    verifier = service("verifier", "--lab", lab.address, "--lab-token", "secret")
    with Api(verifier.url) as api:
        assert api.ready().get("/v1/streams").status_code == 401
        assert api.get("/v1/streams", headers={"authorization": "Bearer secret"}).is_success
