"""How a server is set up: its options, the TOML file, and its sources."""
