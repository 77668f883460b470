"""Ranks selections on the host, with as few allocations as the question allows."""
