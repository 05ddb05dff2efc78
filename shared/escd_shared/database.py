"""Opening a service's store: a SQLite folder or a PostgreSQL URL, migrated to today's schema."""

import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock, Timeout

from escd_shared.errors import EscdError, InputError

# A frozen process loses its transaction, and so its locks, after this long.
_POSTGRES_TIMEOUT = "SET idle_in_transaction_session_timeout = 5000"
# On macOS, a plain fsync leaves the data in the drive's cache.
_PRAGMAS = ("synchronous=FULL", "fullfsync=ON", "foreign_keys=ON", "journal_size_limit=67108864")


class Database:
    """`service` names the SQLite file and the version table, so both services can share a database.

    `migrations` is an Alembic folder whose `env.py` calls `run_migrations`. `client` is the name
    under which PostgreSQL lists this process's connections.
    """

    def __init__(self, data: str, service: str, migrations: Path, client: str = "escd") -> None:
        self.service = service
        self.is_postgres = "://" in data
        self._folder_lock: FileLock | None = None
        # SQLite's own writers poll while they wait; a lock wakes the next at once.
        self._write_lock: AbstractContextManager[object] = (
            nullcontext() if self.is_postgres else threading.Lock()
        )
        self.engine = _postgres(data, client) if self.is_postgres else self._sqlite(Path(data))
        try:
            self._migrate(migrations)
        except BaseException as error:
            self.close()
            if isinstance(error, sa.exc.DBAPIError):
                raise EscdError(f"cannot open {self.location}: {cause_of(error)}") from None
            raise

    @property
    def location(self) -> str:
        """Where the data is, without any password."""
        url = self.engine.url
        if self.is_postgres:
            return f"the PostgreSQL database {url.database} on {url.host or 'a local socket'}"
        return str(url.database)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, durable when the block ends."""
        with self._write_lock, self.engine.begin() as connection:
            yield connection

    def serialize(self, connection: sa.Connection, topic: str) -> None:
        """Make the transactions that name `topic` run one at a time, across processes."""
        if self.is_postgres:
            key = zlib.crc32(f"escd {self.service} {topic}".encode())
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))

    def close(self) -> None:
        self.engine.dispose()
        if self._folder_lock is not None:
            self._folder_lock.release()

    def _sqlite(self, folder: Path) -> sa.Engine:
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._folder_lock = FileLock(folder / "lock", thread_local=False)
            self._folder_lock.acquire(timeout=0)
        except Timeout:
            raise EscdError(
                f"another process is using the data folder {folder}. Stop it or choose another "
                "folder; to share a store between verifiers, use a PostgreSQL URL"
            ) from None
        except OSError as error:
            raise EscdError(f"cannot use {folder} as a data folder: {error.strerror}") from None
        engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(folder / f"{self.service}.sqlite3")),
            connect_args={"timeout": 30, "isolation_level": None},
            pool_size=8,
            max_overflow=-1,
            hide_parameters=True,
        )

        @sa.event.listens_for(engine, "connect")
        def configure(connection: Any, _record: object) -> None:
            for pragma in _PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")

        # The driver would leave reads and schema changes outside the transaction.
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        return engine

    def _migrate(self, migrations: Path) -> None:
        config = Config()
        config.set_main_option("script_location", str(migrations).replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        options = {"version_table": f"{self.service}_schema_version"}
        with self.write() as connection:
            self.serialize(connection, "schema")
            if self.is_postgres:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 60000")
            found = MigrationContext.configure(connection, opts=options).get_current_revision()
            if found is not None and found not in known:
                raise EscdError(
                    f"{self.location} has format {found}, written by a newer escd. "
                    "It was left untouched; upgrade escd to open it"
                )
            config.attributes.update(connection=connection, **options)
            command.upgrade(config, "head")
        if not self.is_postgres:
            # Only now, because changing the journal mode writes to the file.
            with self.read() as connection:
                connection.connection.cursor().execute("PRAGMA journal_mode=WAL").close()


def run_migrations(context: Any) -> None:
    """The whole of an Alembic `env.py`."""
    context.configure(**context.config.attributes)
    context.run_migrations()


def cause_of(error: sa.exc.SQLAlchemyError) -> str:
    """The database's own one-line complaint, without the statement or its values."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


def _postgres(text: str, client: str) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("give a folder, or a URL like postgresql://USER@HOST/DATABASE", "--data")
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "application_name": client,
                "connect_timeout": 5,
                "tcp_user_timeout": 10_000,
                "keepalives_idle": 5,
            },
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise EscdError("PostgreSQL needs the `postgres` extra of escd; install it") from None

    # PgBouncer would refuse this as a start-up option.
    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.execute(_POSTGRES_TIMEOUT)
        connection.commit()

    return engine
