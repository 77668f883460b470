"""Measurement logs, as columns of gains."""
