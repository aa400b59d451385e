"""Runs in an emulated Xeon, and prints what each CPU's registers hold."""

import json
import os
import struct

PERF_CTL, PKG_ENERGY_STATUS, L3_QOS_CFG, PQR_ASSOC, L3_MASKS, MBA_DELAYS = 0x199, 0x611, 0xC81, 0xC8F, 0xC90, 0xD50


def read(cpu, register):
    with open(f"/dev/cpu/{cpu}/msr", "rb", buffering=0) as device:
        return struct.unpack("Q", os.pread(device.fileno(), 8, register))[0]


def write(cpu, register, value):
    with open(f"/dev/cpu/{cpu}/msr", "wb", buffering=0) as device:
        os.pwrite(device.fileno(), struct.pack("Q", value), register)


def of_class(cpu, number):
    """With CDP, a class has two masks. Without it, the one mask holds for both data and code."""
    data, code = (2 * number, 2 * number + 1) if read(cpu, L3_QOS_CFG) & 1 else (number, number)
    delay = read(cpu, MBA_DELAYS + number)
    return {"mask": read(cpu, L3_MASKS + data), "code_mask": read(cpu, L3_MASKS + code), "delay": delay}


def of_cpu(cpu):
    """The class is that of whatever runs on the CPU now. The frequency is the one requested."""
    number = read(cpu, PQR_ASSOC) >> 32
    return {"class": number, **of_class(cpu, number), "mhz": (read(cpu, PERF_CTL) >> 8 & 0xFF) * 100}


def cpus():
    return sorted(map(int, os.listdir("/dev/cpu"))) if os.path.exists("/dev/cpu/0/msr") else []


if __name__ == "__main__":
    print(json.dumps([of_cpu(cpu) for cpu in cpus()]))
