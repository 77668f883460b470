"""Sweeps, figures and replay."""
