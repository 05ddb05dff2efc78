"""The verifier's own database. Each module holds the statements for one kind of row."""

from pathlib import Path

from escd_shared.database import Database


def client_name(verifier_id: str) -> str:
    return f"escd-verifier-{verifier_id}"


def open_store(data: str, verifier_id: str) -> Database:
    migrations = Path(__file__).with_name("migrations")
    return Database(data, "verifier", migrations, client_name(verifier_id))
