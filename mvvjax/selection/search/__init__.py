"""The searches on the host: the branch and bound, its phases and limits, and what is built on it."""
