"""The archive's gRPC server."""
