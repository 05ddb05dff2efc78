from alembic import context

from escd_shared.database import run_migrations

run_migrations(context)
