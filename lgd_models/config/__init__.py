"""The home folder and its lgd.toml."""
