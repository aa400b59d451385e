"""A real machine, local or over SSH, seen from the driver's side of its agent."""
