"""Which views to send, and who uses them."""
