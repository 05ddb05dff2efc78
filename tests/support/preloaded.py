"""What `forked` loads once, before it forks."""

import gc
from importlib import import_module

from escd_core.monitor.warm_up import warm_up

for name in (
    *("escd._commands", "escd._client.client", "escd._record_files.record_file", "escd._detecting"),
    *("escd._estimating", "escd._scanning", "escd._planning", "escd._surveying"),
    *("escd_lab.service", "escd_lab.config", "escd_lab.sources.aer.source"),
    *("escd_verifier.service", "sqlalchemy.dialects.sqlite", "psycopg"),
):
    import_module(name)
warm_up()
gc.freeze()
