"""What the lab measures by itself. Each kind of source is a package here, listed in `config`."""
