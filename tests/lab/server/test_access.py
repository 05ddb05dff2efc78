import asyncio
import subprocess
import sys

import grpc
import httpx
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc

from escd_lab.server.access import Tls, Tokens
from escd_lab.service import Options, serve
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError, Credentials
from escd_shared.errors import InputError
from tests.lab.calls import Caller, random_records, refusal
from tests.support.processes import environment, free_port

RECORDS = random_records(10)
BATCH = batch.encode(RECORDS, 0)


@pytest.fixture
def authority(tmp_path):
    ca = trustme.CA()
    server = ca.issue_cert("127.0.0.1")
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    server.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    server.private_key_pem.write_to_path(tmp_path / "key.pem")
    return ca


def trusting(ca, client_ca=None):
    if client_ca is None:
        return grpc.ssl_channel_credentials(ca.cert_pem.bytes())
    client = client_ca.issue_cert("verifier")
    return grpc.ssl_channel_credentials(
        ca.cert_pem.bytes(), client.private_key_pem.bytes(), client.cert_chain_pems[0].bytes()
    )


def test_each_token_has_its_role_over_tls(service, authority, tmp_path):
    lab = service(
        *("lab", "--read-token", "read-secret", "--log-format", "json"),
        *("--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem"),
        env={"ESCD_APPEND_TOKEN": "append-secret", "ESCD_ADMIN_TOKEN": "admin-secret"},
    )
    reader, writer, *strangers = (
        Caller(lab.address, token, trusting(authority))
        for token in ("read-secret", "append-secret", None, "read-secre", "read-secrets")
    )
    assert refusal(reader.append, "s", BATCH)[0] == "PERMISSION_DENIED"
    assert reader.streams() == []
    writer.append("s", BATCH)
    assert writer.streams() == reader.streams() == [writer.stream("s")]
    assert refusal(writer.records, "s", 0, 10)[0] == "PERMISSION_DENIED"
    assert reader.records("s", 0, 10) == RECORDS
    for stranger in strangers:
        codes = {
            refusal(stranger.streams)[0],
            refusal(stranger.describe, "s")[0],
            refusal(stranger.records, "s", 0, 10)[0],
            refusal(stranger.append, "t", BATCH)[0],
        }
        assert codes == {"UNAUTHENTICATED"}
    admin, uuid = Caller(lab.address, "admin-secret", trusting(authority)), reader.stream("s").uuid
    for forbidden in (
        refusal(reader.finish, "s"),
        refusal(reader.delete, "s", uuid),
        refusal(writer.delete, "s", uuid),
        refusal(admin.append, "t", BATCH),
        refusal(admin.records, "s", 0, 10),
    ):
        assert forbidden[0] == "PERMISSION_DENIED"
    assert writer.finish("s") == admin.finish("s")
    admin.delete("s", uuid)
    assert admin.streams() == []
    health = health_pb2_grpc.HealthStub(strangers[0].channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    assert refusal(Caller(lab.address, "read-secret").streams)[0] == "UNAVAILABLE"
    assert lab.stop() == 0
    assert '"event": "listening"' in lab.log and "secre" not in lab.log


def test_mutual_tls_admits_only_its_clients_and_a_lone_token_only_its_role(
    service, authority, tmp_path
):
    env = {
        "ESCD_TLS_CERT": str(tmp_path / "cert.pem"),
        "ESCD_TLS_KEY": str(tmp_path / "key.pem"),
        "ESCD_TLS_CLIENT_CA": str(tmp_path / "ca.pem"),
        "ESCD_READ_TOKEN": "reader",
        "ESCD_APPEND_TOKEN": "",
    }
    lab = service("lab", env=env)
    known = trusting(authority, authority)
    assert Caller(lab.address, "reader", known).streams() == []
    assert (
        refusal(Caller(lab.address, "reader", known).append, "s", BATCH)[0] == "PERMISSION_DENIED"
    )
    assert refusal(Caller(lab.address, None, known).append, "s", BATCH)[0] == "UNAUTHENTICATED"
    for unknown in (trusting(authority), trusting(authority, trustme.CA())):
        assert refusal(Caller(lab.address, "reader", unknown).streams)[0] == "UNAVAILABLE"
    probe = [sys.executable, "-m", "escd_lab.probe"]
    assert (
        subprocess.run(probe, env=environment(env | {"ESCD_LISTEN": lab.address})).returncode == 0
    )


def test_the_network_is_not_served_unguarded(tmp_path):
    with pytest.raises(InputError, match="--insecure"):
        serve(Options(str(tmp_path / "data"), Address("0.0.0.0", 50051)), [])
    assert not (tmp_path / "data").exists()


def test_the_tokens_must_differ_and_stay_out_of_messages():
    with pytest.raises(InputError, match="must differ"):
        Tokens("same", "same")
    assert "secret" not in repr(Options("postgresql://u:secret@h/d", None, Tokens("secret")))


def test_faulty_tls_files_are_named(authority, tmp_path):
    authority.issue_cert("other").private_key_pem.write_to_path(tmp_path / "other.pem")
    for names, words in [
        (("cert.pem", None, None), "both"),
        ((None, None, "ca.pem"), "both"),
        (("cert.pem", "other.pem", None), "other.pem is not the"),
        (("cert.pem", "absent.pem", None), "cannot read"),
        (("cert.pem", "key.pem", "key.pem"), "holds no certificate"),
    ]:
        with pytest.raises(InputError, match=words):
            Tls(*(name and tmp_path / name for name in names)).credentials()


def test_a_failure_to_connect_is_told_in_plain_words(service, authority, tmp_path):
    lab = service("lab", "--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")

    async def cause(ca):
        async with ArchiveClient(Address.parse(lab.address, "lab"), Credentials(ca=ca)) as client:
            with pytest.raises(ArchiveError) as failure:
                await client.list_streams()
        return str(failure.value).removeprefix(f"the lab at {lab.address} is not available: ")

    assert asyncio.run(cause(None)).endswith("whether it needs TLS")
    assert asyncio.run(cause(tmp_path / "other.pem")).startswith("the TLS handshake failed")
    lab.kill()
    assert asyncio.run(cause(None)) == "nothing is listening there"


@pytest.mark.parametrize(
    ("roles", "held"),
    [({}, ["read", "append", "admin"]), ({"append": "a"}, ["read"]), ({"read": "r"}, [])],
)
def test_the_common_token_takes_nothing_from_a_role_that_was_kept_apart(roles, held):
    assert Tokens(**roles, common="common").roles_of("Bearer common") == held


def test_the_labs_metrics_need_a_token_too(service):
    address = f"127.0.0.1:{free_port()}"
    service("lab", "--metrics-listen", address, env={"ESCD_TOKEN": "secret"})
    with httpx.Client(base_url=f"http://{address}", trust_env=False) as client:
        assert client.get("/metrics").status_code == 401
        assert (
            "escd_lab_" in client.get("/metrics", headers={"authorization": "Bearer secret"}).text
        )
