"""A DataFrame of records or counts."""

from typing import Any


def as_csv(table: Any) -> str:
    # After `groupby` or `value_counts`, the bases and bits are in the index.
    return str(table.to_csv(index=any(name is not None for name in table.index.names)))
