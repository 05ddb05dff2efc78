"""Changes in saved records."""
