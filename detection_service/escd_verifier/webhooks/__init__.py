"""Telling the outside world: events, where they may go, and how they are sent."""
