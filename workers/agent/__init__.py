"""The program that runs on a test host. It needs Python 3.8 and its standard library, nothing else."""
