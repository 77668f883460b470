"""Time and power for a given selection of views."""
