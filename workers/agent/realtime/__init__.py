"""Running a taskset on this host.

The agent (`supervisor`) forks each job ahead of time and watches over the run. The controller, a process of its own,
releases the jobs, follows them from core to core and allocates. Each cleans up if the other dies.
"""
