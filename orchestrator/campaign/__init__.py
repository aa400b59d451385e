"""The campaign file: its keys, how it is read, and the platforms and subjects that follow from it."""
