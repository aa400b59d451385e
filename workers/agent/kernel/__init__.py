"""The agent's side of the kernel module, whose source is in workers/kernel."""
