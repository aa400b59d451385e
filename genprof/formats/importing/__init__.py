"""Turning other tools' logs into profiles."""
