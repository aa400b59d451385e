"""What the frequency knob needs to know of cpufreq and its drivers."""
