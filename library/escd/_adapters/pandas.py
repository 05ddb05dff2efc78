"""A DataFrame of records or counts."""

from typing import Any


def as_csv(table: Any) -> str:
    # Columns named 0 and 1 would make a header that looks like a shot.
    if hasattr(table, "columns") and all(isinstance(name, int) for name in table.columns):
        table = table.add_prefix("q")
    # After `groupby` or `value_counts`, the bases and bits are in the index.
    named = any(name is not None for name in table.index.names)
    if not named and table.index.dtype.kind == "M":
        table, named = table.rename_axis("timestamp"), True
    return str(table.to_csv(index=named))
