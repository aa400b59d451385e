"""Reaching a host as the ssh command would."""
