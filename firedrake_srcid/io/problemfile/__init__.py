"""The TOML problem file: the schema of its keys, and the reading and checking of everything that it names."""
