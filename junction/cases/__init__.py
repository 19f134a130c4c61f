"""Case files: a junction, its times and its method, in TOML."""
