"""The methods, one in each file. Each is a function from a problem and a request to a solution."""
