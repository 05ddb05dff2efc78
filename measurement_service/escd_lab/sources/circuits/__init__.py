"""From a circuit as a user's tool wrote it to the preparation of a stream."""
