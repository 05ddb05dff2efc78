"""A monitor's life: its spec, learning, watching, alarms, edits, trace and saved state."""
