"""Generate execution profiles for resource allocations that were never measured."""

__version__ = "0.1.0"
