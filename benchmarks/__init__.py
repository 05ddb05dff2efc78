"""Speed and size, each beside its baseline in one run. A module's `rows()` measures its rows."""
