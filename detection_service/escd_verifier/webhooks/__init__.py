"""Delivering the outbox's events: which go next, where they may go, and how they are sent."""
