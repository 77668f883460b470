"""Fading laws, drops, quantising, and the error of a sample."""
