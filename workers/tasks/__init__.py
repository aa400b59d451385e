"""The units of computing that run as Ray tasks."""
