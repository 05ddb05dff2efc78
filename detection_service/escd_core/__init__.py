"""The engine: all the statistics, with no I/O and no knowledge of the service."""
