"""What the Python API returns, as text, tables and pictures."""
