"""Scenario files: TOML, its tables, and the files that they name."""
