"""From profiles to schedules: phases, DNA, tasksets and their simulation."""
