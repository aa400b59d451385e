"""The kinds of host, behind the interface in `base`."""
