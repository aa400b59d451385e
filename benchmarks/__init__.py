"""Scripts that measure speed and accuracy. docs/results.md has their figures."""
