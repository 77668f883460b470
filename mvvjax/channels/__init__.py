"""Fading laws, quantising, and the error of a sample."""
