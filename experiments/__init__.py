"""What is done with profiles: accuracy studies, phases, DNA, tasksets, the simulator, figures."""
