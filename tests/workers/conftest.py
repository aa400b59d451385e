from tests.workers.machines import make_host, make_sshd, make_xeon, sshd

__all__ = ["make_host", "make_sshd", "make_xeon", "sshd"]
