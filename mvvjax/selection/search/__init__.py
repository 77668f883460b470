"""The methods that search on the host."""
