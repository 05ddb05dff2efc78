"""Write the manual's tables of flags, routes and keys from the code, or with --check compare them.

Anything that has no description is an error, so nothing can be left out of the manual.
"""

import ast
import inspect
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from typer.main import get_command

from escd._commands import app
from escd_lab.sources.aer.config import AerConfig, PhaseConfig
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_lab.sources.config import CircuitConfig, ProbesConfig, StreamConfig
from escd_lab.sources.ibm.config import IbmConfig
from escd_verifier.rest.access import Access
from escd_verifier.rest.app import build_app

FOLDER = Path(__file__).resolve().parent.parent / "docs/reference"
NOTICE = "<!-- `make reference` writes this page from the code. Edit the descriptions there. -->"

PURPOSES = {
    "Analyse files, with no server": "scan detect estimate plan study",
    "Probe a chip": "probes chip",
    "Run the services": "up lab verifier backup",
    "Watch a stream": "streams monitors incidents alarms webhooks listen",
    "Manage records": "import export retire delete",
}
GROUPS = {
    "file input": (
        "import",
        "--bases --circuits --bits --shots-per-setting --qubit-order --physical-qubits --probes "
        "--code",
    ),
    "listing": ("alarms", "--monitor --stream --until --firing --last --follow --count --timeout"),
    "verifier access": ("alarms", "--url --token --ca"),
    "lab access": ("import", "--lab-token --lab-tls --lab-ca --lab-cert --lab-key"),
    "archive": ("lab", "--config --retain-days --retain-records --keep-free"),
    "serving": ("lab", "--tls-cert --tls-key --insecure"),
}
"""Options that are listed once: a verb that has them, and their names."""


def described(text: str | None, what: str) -> str:
    if not text:
        sys.exit(f"{what} has no description")
    return " ".join(text.split())


def codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    if not (body := list(rows)):
        return ""
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def verbs(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, own in getattr(command, "commands", {}).items():
        yield f"{path} {name}", own
        yield from verbs(own, f"{path} {name}")


def meaning(text: str, default: str, required: bool) -> str:
    """Most defaults are empty, so they have no column."""
    return f"Required. {text}" if required else f"{text} Default: {default}." if default else text


def flag(parameter: Any, command: Any, verb: str) -> tuple[str, str]:
    name = parameter.metavar or parameter.name.upper()
    if is_option := parameter.param_type_name == "option":
        name, _ = parameter.get_help_record(command.context_class(command))
        name = re.sub("<int( range)?>", "N", name).replace("<str>", "TEXT").replace("<float>", "X")
    elif not parameter.required and not name.startswith("["):
        name = f"[{name}]"
    default = parameter.default
    shown = "" if default is None or default is False else f"`{default}`"
    text = described(parameter.help, f"{verb} {name}")
    if stated := re.search(r" \[default: (.*)\]$", text):
        text, shown = text[: stated.start()], stated[1]
    text = meaning(text, shown, is_option and parameter.required)
    names = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or []
    return f"`{name}`", f"{text} ({codes(names)})" if names else text


def link(heading: str, text: str = "") -> str:
    return f"[{text or heading}](#{heading.lower().replace(' ', '-')})"


def commands() -> Iterator[str]:
    found = {v: own for v, own in verbs(get_command(app), "escd") if not hasattr(own, "commands")}
    rows = {v: [flag(p, own, v) for p in own.params if not p.hidden] for v, own in found.items()}

    def name(row: tuple[str, str]) -> str:
        return str(re.findall(r"--[\w-]+|$", row[0])[0])

    groups = {
        title: [row for row in rows[f"escd {verb}"] if name(row) in names.split()]
        for title, (verb, names) in GROUPS.items()
    }
    as_json = next(row for row in rows["escd scan"] if name(row) == "--json")
    yield "# Commands and flags"
    yield (
        "`escd COMMAND --help` prints the same. Results go to standard output, and notes and "
        "warnings to standard error. All commands have the same [exit codes](client.md#exit-codes)"
        ". A name in parentheses is an environment variable that also sets the option."
    )
    first = {verb.split()[1]: verb for verb in reversed(found)}
    if stray := first.keys() ^ {each for own in PURPOSES.values() for each in own.split()}:
        sys.exit(f"PURPOSES does not match the commands: {', '.join(sorted(stray))}")
    yield table(
        ("to", "use"),
        (
            (purpose, ", ".join(link(first[each], f"`{each}`") for each in own.split()))
            for purpose, own in PURPOSES.items()
        ),
    )
    for verb, own in found.items():
        yield f"## {verb}"
        prose, _, example = own.help.partition("\b")
        yield described(prose, verb)
        yield example and f"```sh\n{inspect.cleandoc(example)}\n```"
        taken = [title for title, group in groups.items() if set(group) <= set(rows[verb])]
        shared = {as_json, *(row for title in taken for row in groups[title])}
        yield table(("option", "meaning"), (row for row in rows[verb] if row not in shared))
        also = ["`--json`"] * (as_json in rows[verb]) + [link(title) for title in taken]
        yield f"Shared options: {', '.join(also)}." if also else ""
    yield "## Shared options"
    yield "`--json` prints JSON instead of a table."
    for title, group in groups.items():
        yield f"### {title[0].upper()}{title[1:]}"
        yield table(("option", "meaning"), group)


def routes() -> Iterator[str]:
    nothing: Any = None
    document = build_app(nothing, Access()).openapi()
    models = document["components"]["schemas"]
    bodies: dict[str, str] = {}

    def row(path: str, method: str, route: Any) -> tuple[str, str, str]:
        name = f"{method.upper()} {path}"
        query = [each["name"] for each in route.get("parameters", ()) if each["in"] == "query"]
        takes = codes(f"?{each}" for each in query)
        if body := re.search(r'schemas/(\w+)"', json.dumps(route.get("requestBody"))):
            fields = codes(models[body[1]]["properties"])
            first = bodies.setdefault(fields, name)
            fields = fields if first == name else f"The body of `{first}`"
            takes = ", ".join(filter(None, [takes, fields]))
        text = described(route.get("description"), name)
        answers = sorted(code for code in route["responses"] if code.startswith("2"))
        if answers != ["200"]:
            text += f" Answers {' or '.join(answers)}."
        return f"`{name}`", text, takes

    yield "# Routes"
    yield (
        "Names with `?` are query parameters, and the others are fields of the JSON body. A route "
        "answers 200 unless its row says otherwise. The verifier's own `/docs` describes every "
        "field and reply, and [the REST API](rest.md) explains paging, times, errors and limits."
    )
    paths = document["paths"].items()
    rows = (row(path, *each) for path, methods in paths for each in methods.items())
    yield table(("route", "does", "takes"), rows)


def docstrings(model: type[BaseModel]) -> dict[str, str]:
    """Those that stand under its fields."""
    found = {}
    for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for field, text in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[ast.unparse(field.target)] = ast.literal_eval(text.value)
    return found


def keys(model: type[BaseModel], without: Iterable[str] = ()) -> str:
    texts, rows = docstrings(model), []
    for name, field in model.model_fields.items():
        if name not in without:
            is_plain = isinstance(field.default, int | float | str) and field.default != ""
            default = f"`{json.dumps(field.default)}`" if is_plain else ""
            text = described(texts.get(name), f"{model.__name__}.{name}")
            rows.append((f"`{name}`", meaning(text, default, field.is_required())))
    rows.sort(key=lambda row: not row[1].startswith("Required."))
    return table(("key", "meaning"), rows)


def lab_toml() -> Iterator[str]:
    common = StreamConfig.model_fields
    yield "# The keys of lab.toml"
    yield (
        'Each `[[streams]]` table is one stream. Its `source` is `"aer"`, the default, for '
        '[a simulation](simulation.md), or `"ibm"` for [a device](ibm.md). '
        "[The lab](lab.md#streams) says how circuits are read, and what may be edited."
    )
    for title, text, rows in (
        ("Every stream", "", keys(StreamConfig)),
        ("Probes", "The keys of the table `probes`.", keys(ProbesConfig)),
        ("Simulated streams", "", keys(AerConfig, common)),
        (
            "Phases",
            "Each `[[streams.phases]]` may have its own `circuit` or `qasm`, and these keys.",
            keys(PhaseConfig, CircuitConfig.model_fields),
        ),
        (
            "Noise",
            "Each key takes one value for all, or a table by qubit or coupler, such as "
            '`dephasing = { all = 0.01, 17 = 0.4 }` or `zz = { 41-42 = "40kHz" }`. '
            "Here x, y and z are a qubit's Bloch vector. "
            "[Simulation](simulation.md#noise) says when each key acts.",
            keys(NoiseConfig),
        ),
        ("IBM streams", "", keys(IbmConfig, common)),
    ):
        yield from (f"## {title}", text, rows)


def main() -> None:
    for name, parts in (("commands", commands), ("routes", routes), ("lab-toml", lab_toml)):
        path, text = FOLDER / f"{name}.md", "\n\n".join(filter(None, [NOTICE, *parts()])) + "\n"
        if sys.argv[1:] != ["--check"]:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path.name} does not match the code: run `make reference`")


if __name__ == "__main__":
    main()
