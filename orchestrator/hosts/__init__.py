"""The driver's side of the hosts: checking them, and the queue that gives them work."""
