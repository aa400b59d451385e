"""The stages of the taskset study: phases, schedules in the simulator or on hosts, and their results."""
