"""The fake files of `make test` answer seeded writes, good and bad, as the kernel does."""

import inspect
import json
from random import Random

import pytest

from tests.guest.inside import replay
from tests.guest.machines import HASWELL, SCALABLE
from tests.guest.xeon.settings import PSTATE, mount_resctrl, set_up

pytestmark = pytest.mark.guest

RESCTRL, CPU = "sys/fs/resctrl", "sys/devices/system/cpu"
POLICY = f"{CPU}/cpu1/cpufreq"
GROUPS = [RESCTRL, *(f"{RESCTRL}/{name}" for name in "abcd")]
STEPS = 80


def assert_alike(guest, fake, steps, watched, settle=None):
    call = f"import json; print(json.dumps(replay('', {steps!r}, {watched!r}, {settle!r})))"
    real = json.loads(guest.python(f"{inspect.getsource(replay)}\n{call}"))
    faked = replay.replay(fake.sysroot, steps, watched, settle)
    differences = {}
    for number, (fakes, kernels) in enumerate(zip(faked, real, strict=True)):
        for key in (key for key in kernels if fakes[key] != kernels[key]):
            lately = steps[: number + 1][-4:]
            differences.setdefault(key, f"{key}: {fakes[key]!r}, but {kernels[key]!r} in the kernel, after {lately}")
    assert not differences, "\n".join(differences.values())
    assert {"done", "EINVAL"} <= {outcome["ending"] for outcome in real}


def resctrl_step(random, cpus, resources):
    group, domain = random.choice(GROUPS), random.choice([0, 0, 1, 1, 2])
    mask = random.choice(["0", "1", "3", "5", "f0", "7ff", "ffc", "fffff", "1fffff"])
    line = random.choice([*(f"{name}:{domain}={mask}" for name in resources), f"MB:{domain}={random.randint(0, 110)}"])
    members = ",".join(map(str, random.sample(range(cpus), random.randint(0, 3))))
    changes = [
        ("write", f"{group}/schemata", f"{line}\n"),
        ("write", f"{group}/schemata", f"{line}\n"),
        ("write", f"{group}/schemata", line),
        ("write", f"{group}/cpus_list", f"{members}\n"),
    ]
    return random.choice([*changes, *([("mkdir", group)] * 3), ("rmdir", group)] if group != RESCTRL else changes)


@pytest.mark.parametrize(
    ("machine", "options", "traits"),
    [
        (HASWELL, "rw", {}),
        (SCALABLE, "cdp", {"domains": (0, 1), "ways": 11, "min_bits": 1, "classes": 8, "mba": True, "cdp": True}),
    ],
    ids=["haswell", "scalable"],
)
def test_resctrl(use_xeon, make_xeon, machine, options, traits):
    guest, random = use_xeon(machine), Random(1)
    set_up(guest, mount_resctrl(options))
    resources = ["L3CODE", "L3DATA"] if options == "cdp" else ["L3"]
    steps = [resctrl_step(random, machine.cpus, resources) for _ in range(STEPS)]
    watched = [f"{group}/{name}" for group in GROUPS for name in ("schemata", "cpus_list")]
    assert_alike(guest, make_xeon(cpus=machine.cpus, **traits), steps, watched)


def cpufreq_step(random):
    """No minimum is above a maximum. The fake refuses that as kernels before 5.4 did, and the agent must do without."""
    choices = {
        f"{POLICY}/scaling_min_freq": [1_200_000, 1_400_000, 1_700_000],
        f"{POLICY}/scaling_max_freq": [1_700_000, 2_300_000, 2_900_000, 3_400_000],
        f"{POLICY}/scaling_governor": ["performance", "powersave", "userspace", "unknown"],
        f"{CPU}/intel_pstate/no_turbo": [0, 1],
        f"{CPU}/intel_pstate/min_perf_pct": [0, 50, 100],
        f"{CPU}/intel_pstate/max_perf_pct": [50, 100],
    }
    path = random.choice(list(choices))
    return "write", path, f"{random.choice(choices[path])}\n"


@pytest.mark.parametrize(("mode", "driver"), [("passive", "intel_cpufreq"), ("active", "intel_pstate")])
def test_intel_pstate(use_xeon, make_xeon, mode, driver):
    guest, random = use_xeon(HASWELL), Random(1)
    set_up(guest, f"echo {mode} > {PSTATE}/status")
    governor = f"{POLICY}/scaling_governor"
    steps = [("write", governor, "performance\n"), *(cpufreq_step(random) for _ in range(STEPS))]
    watched = [f"{POLICY}/{name}" for name in ("scaling_min_freq", "scaling_max_freq", "cpuinfo_max_freq")]
    watched += [governor, *(f"{CPU}/intel_pstate/{name}" for name in ("min_perf_pct", "max_perf_pct", "turbo_pct"))]
    # A limit takes effect some time after it is written, but at once when the governor is written again.
    assert_alike(guest, make_xeon(cpus=5, driver=driver), steps, watched, settle=governor)
