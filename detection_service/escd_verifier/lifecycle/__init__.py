"""Registering, editing and resetting monitors."""
