"""Measuring on a real machine whether its knobs and counters work."""
