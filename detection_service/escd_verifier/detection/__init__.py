"""A monitor: its spec, stopping rule, changepoints and checkpoint."""
