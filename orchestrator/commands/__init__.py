"""One module a command, each with `add_arguments` and `run`. They import heavy libraries inside `run`."""
