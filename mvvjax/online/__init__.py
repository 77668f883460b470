"""The slot-by-slot scheduler, and its replay on fresh slots."""
