"""Incidents: the alarms of one fault together, with its place and, on probes, its cause."""
