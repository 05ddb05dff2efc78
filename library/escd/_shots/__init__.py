"""Shots as users hold them, in strings, counts and jobs, and their way to records."""
