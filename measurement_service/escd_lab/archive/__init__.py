"""The durable, append-only archive of record batches."""
