"""The kernel files of a Xeon with resctrl, MemGuard and cpufreq."""

import ctypes
import errno
from contextlib import suppress

from tests.workers.fakes.fuse import File, Folder
from tests.workers.fakes.resctrl import FakeResctrl

LOWEST, NOMINAL, TURBO = 1_200_000, 2_300_000, 3_400_000
LEAST_PERCENT = 100 * LOWEST // TURBO


class FakeLimits(File):
    """A MemGuard limit file. No write fails, however malformed; a `deaf` one ignores them all.

    The module does not wait for a CPU to take its limit, so a write shows only at the second read.
    """

    def __init__(self, cpus, events, exempt_column, period_us):
        super().__init__(self._show, self._set)
        self.events = [events] * cpus
        self.exempt = set()
        self.deaf = False
        self._stale = None
        self._exempt_column = exempt_column
        # The module holds this in 32 signed bits.
        self._divisor = ctypes.c_int32(period_us << 20).value

    def _show(self):
        rows = ["cpu  |budget (MB/s)", "-" * 31]
        shown, self._stale = self._stale or self.events, None
        for cpu, events in enumerate(shown):
            exempt = f"\t {'Yes' if cpu in self.exempt else 'No'}" if self._exempt_column else ""
            rows.append(f"CPU{cpu}: {events} ({self._megabytes(events)}MB/s){exempt}")
        return "\n".join(rows) + "\n"

    def _megabytes(self, events):
        return (events * 64_000_000 + self._divisor - 1) % 2**64 // (self._divisor % 2**64)

    def _set(self, text):
        text, self._stale = text[:256], list(self.events)
        scale = 16.384 if text.startswith("mb ") else 1
        for cpu, word in enumerate(text.removeprefix("mb ").split(" ")[: len(self.events)]):
            if self.deaf or not word.strip().isdigit() or int(word) == 0:
                return
            self.events[cpu] = int(int(word) * scale)


class FakePolicy(Folder):
    """A cpufreq policy. `limits` holds the user's requests, and `cap` someone else's, such as a thermal one.

    As on current kernels, the files show the limits in force, and a changed one only at the second read. A minimum
    above the maximum is refused as old kernels do; 6.12 accepts it.
    """

    def __init__(self, xeon, cpus, driver):
        self._xeon, self._active = xeon, driver == "intel_pstate"
        self.governors = ["performance", "powersave"] + ([] if self._active else ["userspace", "ondemand"])
        self.governor = "powersave" if self._active else "ondemand"
        self._top = NOMINAL + 1000 if driver == "acpi-cpufreq" else TURBO
        self.limits = {"min": LOWEST, "max": self._top}
        self.setspeed, self.cap = NOMINAL, TURBO
        self._driver = driver
        self._stale = {}
        constants = {
            "scaling_driver": driver,
            "scaling_available_governors": " ".join(self.governors),
            "related_cpus": " ".join(map(str, cpus)),
            "cpuinfo_min_freq": LOWEST,
        }
        if driver == "acpi-cpufreq":
            steps = [self._top, *range(NOMINAL, LOWEST - 1, -100_000)]
            constants["scaling_available_frequencies"] = " ".join(map(str, steps))
        for name, value in constants.items():
            self.put(name, value)
        self["cpuinfo_max_freq"] = File(lambda: f"{self._fastest()}\n")
        self["scaling_governor"] = File(lambda: f"{self.governor}\n", self._set_governor)
        self["scaling_setspeed"] = File(self._show_speed, self._set_speed)
        for end in self.limits:
            self[f"scaling_{end}_freq"] = File(
                lambda end=end: f"{self._stale.pop(end, self._limit(end))}\n",
                lambda text, end=end: self._set_limit(end, text),
            )

    @property
    def speed(self):
        """The kHz at which a busy core would run."""
        if self.governor == "userspace":
            return min(max(self.setspeed, self._limit("min")), self._limit("max"))
        return self._limit("max")

    def _limit(self, end):
        percent = self._xeon.percent if self._driver == "intel_cpufreq" else {"min": 0, "max": 100}
        highest = max(min(self.limits["max"], self.cap, self._fastest(), TURBO * percent["max"] // 100), LOWEST)
        return highest if end == "max" else min(max(self.limits["min"], LOWEST, TURBO * percent["min"] // 100), highest)

    def _fastest(self):
        # The boost switch of acpi-cpufreq leaves its table as it is.
        return self._top if self._xeon.turbo or self._driver == "acpi-cpufreq" else NOMINAL

    def _set_limit(self, end, text):
        limits = self.limits | {end: int(text)}
        if limits["min"] > limits["max"]:
            raise OSError(errno.EINVAL, "")
        self._stale[end] = self._limit(end)
        self.limits = limits

    def _set_governor(self, text):
        if text.strip() not in self.governors:
            raise OSError(errno.EINVAL, "")
        self.governor, self._stale = text.strip(), {}

    def _show_speed(self):
        return f"{self.speed}\n" if self.governor == "userspace" else "<unsupported>\n"

    def _set_speed(self, text):
        if self.governor != "userspace":
            raise OSError(errno.EINVAL, "")
        self.setspeed = int(text)


class FakeXeon(Folder):
    """`memguard` is "limit", "read_limit" or None; further keywords go to FakeResctrl."""

    def __init__(
        self, cpus=8, driver="acpi-cpufreq", memguard="limit", smt=False, model="E5-2618L v3", period_us=1000, **resctrl
    ):
        self.turbo, self.percent = True, {"min": LEAST_PERCENT, "max": 100}
        self.resctrl = FakeResctrl(cpus, **resctrl)
        self.policies = [FakePolicy(self, [cpu], driver) for cpu in range(cpus)]
        names = {"limit": ["limit"], "read_limit": ["read_limit", "write_limit"], None: []}[memguard]
        self.memguard = {
            name: FakeLimits(cpus, 8192 if "write" in name else 16384, name != "limit", period_us) for name in names
        }
        self.put("proc/cpuinfo", f"model name\t: Intel(R) Xeon(R) CPU {model} @ 2.30GHz\nmicrocode\t: 0x49")
        self.put("sys/fs/resctrl", self.resctrl)
        for name, limits in self.memguard.items():
            self.put(f"sys/kernel/debug/memguard/{name}", limits)
            self.put("sys/kernel/debug/memguard/control", "exclusive: 0")
            self.put("sys/module/memguard/parameters/g_period_us", period_us)
        self.put("sys/devices/system/cpu/online", f"0-{cpus - 1}")
        switch, on = ("cpufreq/boost", 1) if driver == "acpi-cpufreq" else ("intel_pstate/no_turbo", 0)
        self.put(
            f"sys/devices/system/cpu/{switch}",
            File(lambda: f"{on if self.turbo else 1 - on}\n", lambda text: self._set_turbo(int(text) == on)),
        )
        if driver != "acpi-cpufreq":
            self.put("sys/devices/system/cpu/intel_pstate/num_pstates", (TURBO - LOWEST) // 100_000 + 1)
            self.put("sys/devices/system/cpu/intel_pstate/turbo_pct", 49)
            for end in self.percent:
                file = File(
                    lambda end=end: f"{self.percent[end]}\n", lambda text, end=end: self._set_percent(end, text)
                )
                self.put(f"sys/devices/system/cpu/intel_pstate/{end}_perf_pct", file)
        for cpu in range(cpus):
            files = {
                "cpufreq": self.policies[cpu],
                "topology/thread_siblings_list": f"{cpu % (cpus // 2)},{cpu % (cpus // 2) + cpus // 2}" if smt else cpu,
                "cache/index3/level": 3,
                "cache/index3/id": self.resctrl.domains[0],
                "cache/index3/size": "20480K",
                "cache/index3/ways_of_associativity": 20,
            }
            for name, node in files.items():
                self.put(f"sys/devices/system/cpu/cpu{cpu}/{name}", node)

    def _set_turbo(self, on):
        if self.turbo and not on:
            self.percent["min"] = min(self.percent["min"], 100 * NOMINAL // TURBO)
        self.turbo = on

    def _set_percent(self, end, text):
        least, most = (LEAST_PERCENT, self.percent["max"]) if end == "min" else (self.percent["min"], 100)
        self.percent[end] = min(max(int(text), least), most)

    def state(self):
        """Every setting, to compare before and after."""
        return {
            "turbo": (self.turbo, dict(self.percent)),
            "groups": {name: dict(values) for name, values in self.resctrl.schemata.items()},
            "owners": dict(self.resctrl.owner),
            "memguard": {name: list(limits.events) for name, limits in self.memguard.items()},
            "cpufreq": [(policy.governor, dict(policy.limits), policy.speed) for policy in self.policies],
        }


class PlainXeon:
    """A copy of a FakeXeon in ordinary files, which refuse nothing but need no FUSE."""

    def __init__(self, xeon, folder):
        self.folder, self.sysroot = folder, str(folder)
        self._copy(xeon, folder)

    def _copy(self, node, path):
        if isinstance(node, File):
            path.write_text(node.read())
            return
        path.mkdir()
        for name, child in node.items():
            self._copy(child, path / name)

    def state(self):
        """Every path with its words, or None while an agent is removing one."""
        with suppress(FileNotFoundError):
            return {path: path.is_file() and path.read_text().split() for path in self.folder.rglob("*")}
        return None
