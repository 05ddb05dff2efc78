"""What the lab measures by itself. A source is one package here with a `Source` class."""
