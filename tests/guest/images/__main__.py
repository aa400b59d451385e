"""`python -m tests.guest.images` builds what the guests need, unless it is in the cache."""

from tests.guest.images.initramfs import base_system
from tests.guest.images.kernels import debian_kernel, xeon_kernel

for architecture in ("amd64", "arm64"):
    base_system(architecture)
    debian_kernel(architecture)
debian_kernel("amd64", "6.1")
xeon_kernel()
