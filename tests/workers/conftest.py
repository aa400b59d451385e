from tests.workers.machines import make_any_xeon, make_host, make_plain_xeon, make_sshd, make_xeon, sshd

__all__ = ["make_any_xeon", "make_host", "make_plain_xeon", "make_sshd", "make_xeon", "sshd"]
