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
from escd_lab.sources.config import ProbesConfig, StreamConfig
from escd_lab.sources.ibm.config import IbmConfig
from escd_verifier.rest.access import Access
from escd_verifier.rest.app import build_app

FOLDER = Path(__file__).resolve().parent.parent / "docs/reference"
NOTICE = "<!-- `make reference` writes this page from the code. Edit the descriptions there. -->"


def described(text: str | None, what: str) -> str:
    if not text:
        sys.exit(f"{what} has no description")
    return " ".join(text.split())


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    if not (body := list(rows)):
        return ""
    used = [at for at in range(len(header)) if any(row[at] for row in body)]
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(
        "| " + " | ".join(line[at].replace("|", r"\|") for at in used) + " |" for line in lines
    )


def verbs(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, own in getattr(command, "commands", {}).items():
        yield f"{path} {name}", own
        yield from verbs(own, f"{path} {name}")


def flag(parameter: Any, command: Any, verb: str) -> tuple[str, str, str, str]:
    name = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "option":
        name, _ = parameter.get_help_record(command.context_class(command))
        name = name.replace("<str>", "TEXT").replace("<int>", "N").replace("<float>", "X")
    default = parameter.default
    shown = "" if default is None or default is False else f"`{default}`"
    meaning = described(parameter.help, f"{verb} {name}")
    if stated := re.search(r" \[default: (.*)\]$", meaning):
        meaning, shown = meaning[: stated.start()], stated[1]
    names = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or []
    variable = ", ".join(f"`{name}`" for name in names)
    return f"`{name}`", "required" if parameter.required else shown, variable, meaning


def commands() -> Iterator[str]:
    found = dict(verbs(get_command(app), "escd"))
    rows = {v: [flag(p, own, v) for p in own.params if not p.hidden] for v, own in found.items()}
    every = [row for own in rows.values() for row in own]
    shared = sorted({row for row in every if every.count(row) > 2 and row[0].startswith("`--")})
    header = "option", "default", "variable", "meaning"
    yield "# Commands and flags"
    yield (
        "`escd COMMAND --help` prints the same. Results go to standard output, and notes and "
        "warnings to standard error. [The exit codes](client.md#exit-codes) are the same for all."
    )
    links = ((f"[`{verb}`](#{verb.replace(' ', '-')})", own) for verb, own in found.items())
    yield table(
        ("command", "does"), ((link, own.help.split("\n")[0].rstrip(":")) for link, own in links)
    )
    yield "## Shared options"
    yield table(header, shared)
    for verb, own in found.items():
        yield f"## {verb}"
        prose, _, example = own.help.partition("\b")
        yield described(prose, verb)
        yield example and f"```sh\n{inspect.cleandoc(example)}\n```"
        yield table(header, (row for row in rows[verb] if row not in shared))
        if names := [row[0].split()[0].strip("`") for row in rows[verb] if row in shared]:
            yield f"[Shared options](#shared-options): {', '.join(f'`{n}`' for n in names)}."


def routes() -> Iterator[str]:
    nothing: Any = None
    document = build_app(nothing, Access()).openapi()
    models = document["components"]["schemas"]

    def row(path: str, method: str, route: Any) -> tuple[str, str, str, str]:
        name = f"{method.upper()} {path}"
        query = [each["name"] for each in route.get("parameters", ()) if each["in"] == "query"]
        body = re.search(r'schemas/(\w+)"', json.dumps(route.get("requestBody")))
        takes = [f"`?{each}`" for each in query]
        takes += [f"`{each}`" for each in models[body[1]]["properties"]] if body else []
        codes = sorted(code for code in route["responses"] if code.startswith("2"))
        meaning = described(route.get("description"), name)
        return f"`{name}`", meaning, ", ".join(takes), ", ".join(codes)

    yield "# Routes"
    yield (
        "Names with `?` are query parameters, and the others are fields of the JSON body. The "
        "verifier's own `/docs` describes each of them, and the replies. [The REST API]"
        "(rest.md) explains paging, times, errors and limits."
    )
    paths = document["paths"].items()
    rows = (row(path, *each) for path, methods in paths for each in methods.items())
    yield table(("route", "does", "takes", "answers"), rows)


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
            meaning = described(texts.get(name), f"{model.__name__}.{name}")
            rows.append((f"`{name}`", "required" if field.is_required() else default, meaning))
    return table(("key", "default", "meaning"), sorted(rows, key=lambda row: row[1] != "required"))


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
        ("Phases", "The keys of each `[[streams.phases]]`.", keys(PhaseConfig)),
        (
            "Noise",
            "Each key takes one value for all, or a table by qubit or coupler, such as "
            '`dephasing = { all = 0.01, 17 = 0.4 }` or `zz = { 41-42 = "40kHz" }`. '
            "[Simulation](simulation.md#noise) says when each acts.",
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
