"""Reading the output of `perf stat -I`."""
