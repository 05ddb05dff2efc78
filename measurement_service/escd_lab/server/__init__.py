"""The gRPC face of the archive."""
