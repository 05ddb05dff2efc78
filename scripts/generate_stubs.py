"""Write the gRPC stubs from the protos or, with --check, fail if they are out of date."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "escd_shared/stubs"


def generate(into: Path) -> None:
    plugins = Path(sys.executable).parent
    subprocess.run(
        [
            *(sys.executable, "-m", "grpc_tools.protoc"),
            # Mapping the folder makes the stubs import each other by our package's name.
            f"-I{PACKAGE}={ROOT / 'protos/escd/v1'}",
            *(f"--plugin={plugins / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")),
            *(f"--{name}_out={into}" for name in ("python", "grpc_python")),
            *(f"--{name}_out=quiet:{into}" for name in ("mypy", "mypy_grpc")),
            f"{PACKAGE}/archive.proto",
        ],
        check=True,
    )


def check() -> None:
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        for fresh in (Path(folder) / PACKAGE).iterdir():
            kept = ROOT / "shared" / PACKAGE / fresh.name
            if not kept.exists() or kept.read_bytes() != fresh.read_bytes():
                sys.exit(f"{kept.name} does not match the protos: run `make stubs`")


if __name__ == "__main__":
    if sys.argv[1:] == ["--check"]:
        check()
    else:
        generate(ROOT / "shared")
