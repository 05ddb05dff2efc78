"""Monitor and observable files."""
