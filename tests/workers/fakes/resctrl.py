"""resctrl as the kernel's manual describes it, refusals included."""

import errno
import re

from tests.workers.fakes.fuse import File, Folder


class FakeResctrl(Folder):
    """The defaults are those of the paper's Haswell. `history` has every group's masks after each write.

    With `megabytes` it is mounted mba_MBps, on a kernel before late 2024.
    """

    def __init__(self, cpus, domains=(0,), ways=20, min_bits=2, classes=4, mba=False, cdp=False, megabytes=False):
        self.domains, self.full, self.min_bits, self.classes = domains, (1 << ways) - 1, min_bits, classes
        self.resources = (["L3CODE", "L3DATA"] if cdp else ["L3"]) + (["MB"] if mba else [])
        self.status, self.megabytes = "ok", megabytes
        self.owner = dict.fromkeys(range(cpus), "")
        self.schemata = {}
        self.history = []
        self.put("info/last_cmd_status", File(lambda: f"{self.status}\n"))
        for resource in self.resources:
            cache = {"cbm_mask": f"{self.full:x}", "min_cbm_bits": min_bits, "shareable_bits": "c0000"}
            values = {"min_bandwidth": 10, "bandwidth_gran": 10} if resource == "MB" else cache
            for name, value in {**values, "num_closids": classes}.items():
                self.put(f"info/{resource}/{name}", value)
        self._add_group("", self)

    def mask_of(self, cpu, domain=0):
        return self.schemata[self.owner[cpu]][self.resources[0], domain]

    def mkdir(self, name):
        if len(self.schemata) >= self.classes:
            self._refuse("Out of CLOSIDs", errno.ENOSPC)
        self[name] = self._add_group(name, Folder())

    def rmdir(self, name):
        if name not in self.schemata:
            raise OSError(errno.EPERM, "")
        del self[name], self.schemata[name]
        self.owner = {cpu: "" if group == name else group for cpu, group in self.owner.items()}

    def _add_group(self, name, folder):
        unlimited = 2**32 - 1 if self.megabytes else 100
        self.schemata[name] = {
            (r, d): unlimited if r == "MB" else self.full for r in self.resources for d in self.domains
        }
        folder["schemata"] = File(lambda: self._show(name), lambda text: self._set_schemata(name, text))
        folder["cpus_list"] = File(lambda: self._show_cpus(name), lambda text: self._set_cpus(name, text))
        return folder

    def _show(self, name):
        def line(resource):
            form = "3d" if resource == "MB" else "05x"
            return ";".join(f"{domain}={self.schemata[name][resource, domain]:{form}}" for domain in self.domains)

        return "".join(f"{resource:>6}:{line(resource)}\n" for resource in self.resources)

    def _show_cpus(self, name):
        return ",".join(str(cpu) for cpu, group in self.owner.items() if group == name) + "\n"

    def _set_schemata(self, name, text):
        self.status = "ok"
        if not text.endswith("\n"):
            raise OSError(errno.EINVAL, "")
        staged = {}
        for line in text[:-1].split("\n"):
            resource, colon, settings = line.strip().partition(":")
            if not colon:
                self._refuse("Missing ':'")
            if resource not in self.resources:
                self._refuse(f"Unknown or unsupported resource name '{resource}'")
            for setting in settings.split(";"):
                domain, value = setting.split("=")
                if int(domain) not in self.domains:
                    raise OSError(errno.EINVAL, "")
                staged[resource, int(domain)] = self._percent(value) if resource == "MB" else self._mask(value)
        self.schemata[name].update(staged)
        self.history.append({group: dict(values) for group, values in self.schemata.items()})

    def _percent(self, text):
        if self.megabytes:
            return -(-int(text) // 10) * 10 % 2**32
        if not 10 <= int(text) <= 100:
            self._refuse(f"MB value {int(text)} out of range [10,100]")
        return -(-int(text) // 10) * 10

    def _mask(self, text):
        mask = int(text, 16)
        if not 0 < mask <= self.full:
            self._refuse("Mask out of range")
        if not re.fullmatch("1+0*", f"{mask:b}"):
            self._refuse(f"The mask {mask:x} has non-consecutive 1-bits")
        if mask.bit_count() < self.min_bits:
            self._refuse(f"Need at least {self.min_bits} bits in the mask")
        return mask

    def _set_cpus(self, name, text):
        spans = [part.split("-") for part in text.strip().split(",") if part]
        cpus = {cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}
        if not cpus <= set(self.owner):
            self._refuse("Can only assign online CPUs")
        dropped = {cpu for cpu, group in self.owner.items() if group == name} - cpus
        if dropped and not name:
            self._refuse("Can't drop CPUs from default group")
        self.owner |= dict.fromkeys(dropped, "") | dict.fromkeys(cpus, name)

    def _refuse(self, status, number=errno.EINVAL):
        self.status = status
        raise OSError(number, status)
