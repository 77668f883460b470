"""Newton's method for the allocation."""
