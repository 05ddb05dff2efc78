"""The measurement service: sources, the archive and its gRPC server."""
