"""Giving each core its share while a taskset runs: from Python (`user`) or from the kernel module (`kernel`)."""
