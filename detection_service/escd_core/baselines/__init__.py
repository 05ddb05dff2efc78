"""Learning healthy ranges: from a fixed stretch of records, or while watching."""
