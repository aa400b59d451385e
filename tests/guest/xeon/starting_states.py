"""Seeded set-ups of a Xeon, as commands. The check accepts each of them for the frequencies in LEVELS."""

from tests.guest.xeon.settings import CPUFREQ, POLICY, PSTATE, RESCTRL, mount_resctrl

LEVELS = [1.6, 1.9]


def draw_set_up(random, machine):
    return [*_resctrl(random, machine), *_frequencies(random, machine)]


def _resctrl(random, machine):
    scalable = machine.kind == "scalable"
    options = random.choice(["rw", "cdp"]) if scalable else "rw"
    yield from (mount_resctrl(options), f"cd {RESCTRL}")
    for group in [".", *random.sample(["pqos", "theirs"], random.randint(0, 2))]:
        yield f"mkdir -p {group}"
        for socket in range(machine.sockets):
            for resource in ["L3CODE", "L3DATA"] if options == "cdp" else ["L3"]:
                yield f"echo {resource}:{socket}={_mask(random, 11 if scalable else 20):x} > {group}/schemata"
            if scalable:
                yield f"echo MB:{socket}={random.choice([30, 70, 100])} > {group}/schemata"
        if group != ".":
            cpus = random.sample(range(machine.cpus), machine.cpus // 2 + 1)
            yield f"echo {','.join(map(str, cpus))} > {group}/cpus_list"
        if scalable and random.random() < 0.5:
            yield f"mkdir {group}/mon_groups/watch; cat {group}/cpus_list > {group}/mon_groups/watch/cpus_list"


def _mask(random, ways):
    width = random.randint(2, ways)
    return 2**width - 1 << random.randint(0, ways - width)


def _frequencies(random, machine):
    mode = random.choice(["passive", "active"])
    yield f"echo {mode} > {PSTATE}/status"
    governors = ["performance", "powersave", *(["schedutil", "userspace"] if mode == "passive" else [])]
    for cpu in range(machine.cpus):
        governor = random.choice(governors)
        yield f"echo {governor} > {POLICY}{cpu}/scaling_governor"
        for name, choices in {"max": [1800, 2300, 2900, 3400], "min": [1200, 1200, 1700, 2600]}.items():
            yield f"echo {random.choice(choices)}000 > {POLICY}{cpu}/scaling_{name}_freq"
        if governor == "userspace":
            yield f"echo {random.choice([1300, 1800, 2900])}000 > {POLICY}{cpu}/scaling_setspeed"
    yield f"for file in $(find {CPUFREQ} -name rate_limit_us); do echo {random.randint(1, 9)}000 > $file; done"
    # In active mode no percentage binds, so a floor may even lie above the nominal frequency, which is 68 %.
    ceiling = random.choice([60, 85, 100])
    floor = random.choice([35, 45, *([ceiling] if mode == "active" else [])])
    for name, value in {"max_perf_pct": ceiling, "min_perf_pct": floor, "no_turbo": random.randint(0, 1)}.items():
        yield f"echo {value} > {PSTATE}/{name}"
