"""Every figure, and their style."""
