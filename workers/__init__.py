"""What runs away from the driver: Ray tasks, host actors, the kinds of host and the agent."""
