"""The REST contract: what the verifier answers with, and what the Python client parses."""
