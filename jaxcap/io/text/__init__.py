"""What every format shares: bytes, encodings, typed TOML and JSON, and sheets of cells."""
