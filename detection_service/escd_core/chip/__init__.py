"""A probed chip: its parts' values, their limits, and the evidence against those."""
