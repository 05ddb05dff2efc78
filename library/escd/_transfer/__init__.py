"""Moving records to and from a lab."""
