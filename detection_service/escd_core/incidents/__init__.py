"""Incidents: the alarms of one fault together, with its place and, from probes, its cause."""
