"""Sweeps: every method on random requests, over a grid of settings."""
