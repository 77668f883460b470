"""The problem and its answers, as data."""
