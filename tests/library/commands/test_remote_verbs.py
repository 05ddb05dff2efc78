import json

import pytest

from tests.support.processes import free_port

PAULI = ["--stream", "pair", "--pauli", "Y0", "--min", "0.5"]


def test_streams(command):
    heading, *rows = command("streams").stdout.splitlines()
    assert heading.split()[:5] == ["NAME", "STATUS", "QUBITS", "ENSEMBLE", "RECORDS"]
    assert ["pair", "2", "local", "3000"] in [[r.split()[i] for i in (0, 2, 3, 4)] for r in rows]
    assert json.loads(command("streams", "pair", "--json").stdout)["next_index"] == 3000
    assert "next_index 3000" in " ".join(command("streams", "pair").stdout.split())


def test_a_monitor_in_one_line_to_its_alarm_and_back(command, client, name):
    added = command("monitors", "add", "--name", name, *PAULI, "--start", "500")
    assert added.stdout == f"Added {name}, which watches pair from record 500.\n"
    followed = command("alarms", "--monitor", name, "--follow", "--count", 1, "--json")
    [alarm] = client.alarms(name)
    assert (followed.returncode, json.loads(followed.stdout)["id"]) == (0, alarm.id)
    listed = command("alarms", "--monitor", name, "--fail-on-alarm")
    assert listed.returncode == 3
    assert f" {alarm.record} " in listed.stdout
    assert f"Y0 seems below its min, at about {alarm.suspects[0].estimate:.4g}" in listed.stdout
    assert command("monitors").stdout.splitlines()[1].split()[2:4] == ["watching", "firing"]
    assert command("monitors", "--check").returncode == 3

    assert "from record 3000" in command("monitors", "reset", name).stdout
    quiet = command("alarms", "--monitor", name, "-f", "--last", 0, "--count", 1, "--timeout", 0.1)
    assert (quiet.returncode, quiet.stdout) == (4, "")
    assert command("monitors", "delete", name).returncode == 0
    assert json.loads(command("monitors", "--json").stdout) == {"items": [], "next": None}
    assert alarm.id in command("alarms", "--monitor", name, "--json").stdout


def test_options_fill_in_and_override_a_file(command, client, tmp_path, name):
    file = tmp_path / f"{name}.yaml"
    file.write_text("stream: other\nalpha: 1e-6\nobservables:\n- {pauli: X1, max: 0.9}\n", "utf-16")
    assert command("monitors", "add", file, "--stream", "pair").returncode == 0
    assert (client.monitor(name).stream, client.monitor(name).alpha) == ("pair", 1e-6)
    copy = tmp_path / "copy.json"
    copy.write_text(command("monitors", "show", name, "--spec").stdout)
    added = json.loads(command("monitors", "add", copy, "--name", "twin", "--json").stdout)
    assert (added["name"], added["observables"][0]["max"]) == ("twin", 0.9)


def test_options_may_precede_the_subcommand(command, verifier, monkeypatch, name):
    monkeypatch.setenv("ESCD_URL", f"http://127.0.0.1:{free_port()}")
    added = command("monitors", "--url", verifier.url, "--json", "add", "--name", name, *PAULI)
    assert json.loads(added.stdout)["name"] == name
    assert name in command("monitors", f"--url={verifier.url}").stdout
    away = command("monitors")
    assert (away.returncode, "no verifier answers" in away.stderr) == (1, True)
    assert "redeliver" in command("webhooks", "--help").stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["streams", "nothing"], "pair"),
        (["streams", "--token", "wrong"], "refused this token"),
        (["streams", "--ca", "missing.pem"], "missing.pem"),
        (["monitors", "show", "nothing"], "nothing"),
        (["monitors", "add"], "FILE or --pauli"),
        (["monitors", "add", "missing.json"], "cannot read"),
        (["monitors", "add", *PAULI[:4]], "--min, --max or both"),
        (["monitors", "add", *PAULI[2:]], "stream: this field is required"),
        (["monitors", "add", *PAULI, "--pauli", "Z1", "--min", "0"], "use a file"),
        (["monitors", "add", *PAULI, "--start", "soon"], "start: use"),
        (["alarms", "--monitor", "misspelt"], "misspelt"),
        (["alarms", "--count", "1"], "--follow"),
        (["alarms", "--stream", "misspelt", "--fail-on-alarm"], "misspelt"),
        (["alarms", "--since", "yesterday"], "ISO time"),
        (["monitors", "add", "--chip"], "--stream"),
        (["monitors", "add", "--chip", "--stream", "pair", "--min", "0"], "--pauli"),
        (["monitors", "add", "--chip", *PAULI], "one of"),
        (["monitors", "add", "x.json", "--tolerance", "0.1"], "a file gives its own"),
        (["estimate", "--pauli", "Y0"], "FILE or --stream"),
        (["estimate", "--stream", "pair"], "what to estimate"),
        (["estimate", "--stream", "pair", "--pauli", "Y0", "--bases", "Z"], "go with a FILE"),
        (["estimate", "x.csv", "--pauli", "Y0", "--start", "2026-03-01"], "times go with --stream"),
        (["estimate", "x.csv", "--pauli", "Y0", "--last", "5"], "goes with --stream"),
        (["verifier", "--public-url", "escd.example"], "--public-url"),
        (["up", "--public-url", "https://me:secret@escd.example"], "--public-url"),
        (["webhooks", "add", "not a url"], "url: "),
        (["webhooks", "test", "nothing"], "nothing"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(command, arguments, said):
    refused = command(*arguments)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert said in refused.stderr


def test_text_is_neither_markup_nor_a_terminal_command(command, client, monitor):
    name = monitor["name"] = "[bold red]x :smile: \u202e量子" + monitor["name"]
    client.add_monitor(monitor)
    client.wait_for_alarm(name, timeout=90)
    for arguments in (["monitors"], ["monitors", "show", name], ["alarms", "--last", 1]):
        assert "[bold red]x :smile: \\u202e量子" in command(*arguments).stdout
    assert "\x1b" not in command("monitors", "show", "\x1b[2J").stderr


def test_a_slack_webhook_from_subscription_to_deletion(command, client, receiver, monitor, name):
    options = ["--format", "slack", "--monitor", name, "--json"]
    webhook = json.loads(command("webhooks", "add", receiver.url, *options).stdout)
    listing = command("webhooks").stdout
    assert listing.split()[6:] == [webhook["id"], "enabled", "slack", "0", name, receiver.url]
    assert "answered 204" in command("webhooks", "test", webhook["id"]).stdout
    assert "works" in receiver.verified(webhook["secret"])[0]["text"]

    [delivery] = client.deliveries(webhook["id"])
    assert delivery.id in command("webhooks", "deliveries", webhook["id"]).stdout
    assert command("webhooks", "redeliver", webhook["id"], delivery.id).returncode == 0
    assert [request.id for request in receiver.requests] == [delivery.id] * 2

    receiver.replies = [(410, {})]
    failed = command("webhooks", "test", webhook["id"])
    assert (failed.returncode, "answered 410" in failed.stderr) == (1, True)
    assert client.webhook(webhook["id"]).disabled
    assert command("webhooks", "delete", webhook["id"]).returncode == 0
    assert client.webhooks() == []
