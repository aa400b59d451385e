"""The Ray cluster: starting or joining one, and running units of computing on it."""
