"""Joint channel states from arrays, such as a simulator's, and from the files that hold them."""
