// SPDX-License-Identifier: GPL-2.0
/*
 * Sets a CPU's frequency from inside the scheduler. Only a governor may do that, so the module has one of its own for
 * as long as DNA runs.
 *
 * cpufreq exports no way to change a governor, so this file writes scaling_governor as a user would. It keeps that
 * file open, because a process that has been killed can no longer look up a path.
 */
#include "parts.h"

#include <linux/cpufreq.h>
#include <linux/file.h>
#include <linux/fs.h>

#define GOVERNOR "genprof"

struct clock {
	struct file *governor_file;
	char old_governor[CPUFREQ_NAME_LEN + 1];
	u32 old_kilohertz;
	/* The lock keeps cpufreq from taking the policy away in the middle of a change. */
	raw_spinlock_t lock;
	struct cpufreq_policy *policy;
	u32 kilohertz;
};

static DEFINE_PER_CPU(struct clock, clocks) = { .lock = __RAW_SPIN_LOCK_UNLOCKED(clocks.lock) };
static atomic_t governed_policies;
static bool is_registered;

void frequency_set_here(u32 kilohertz)
{
	struct clock *clock = this_cpu_ptr(&clocks);

	raw_spin_lock(&clock->lock);
	if (clock->policy && kilohertz != clock->kilohertz) {
		clock->kilohertz = kilohertz;
		if (cpufreq_driver_fast_switch(clock->policy, kilohertz) != kilohertz)
			note_fault(GENPROF_FREQUENCY_DIFFERS);
	}
	raw_spin_unlock(&clock->lock);
}

static void set_policy(struct clock *clock, struct cpufreq_policy *policy)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&clock->lock, flags);
	clock->policy = policy;
	clock->kilohertz = 0;
	raw_spin_unlock_irqrestore(&clock->lock, flags);
}

static int governor_init(struct cpufreq_policy *policy)
{
	int cpu;

	for_each_cpu(cpu, policy->cpus) {
		if (!READ_ONCE(per_cpu(clocks, cpu).governor_file))
			continue;
		cpufreq_enable_fast_switch(policy);
		if (!policy->fast_switch_enabled)
			return refuse(EOPNOTSUPP, "the cpufreq driver of CPU %d cannot switch fast", cpu);
		policy->governor_data = per_cpu_ptr(&clocks, cpu);
		atomic_inc(&governed_policies);
		return 0;
	}
	/* Someone has chosen this governor for a CPU that DNA does not run. */
	return -EINVAL;
}

static void governor_exit(struct cpufreq_policy *policy)
{
	cpufreq_disable_fast_switch(policy);
	policy->governor_data = NULL;
	atomic_dec(&governed_policies);
}

static int governor_start(struct cpufreq_policy *policy)
{
	struct clock *clock = policy->governor_data;

	clock->old_kilohertz = policy->cur;
	set_policy(clock, policy);
	return 0;
}

/* If DNA is still running, it has lost control. Otherwise nobody will read the fault. */
static void governor_stop(struct cpufreq_policy *policy)
{
	set_policy(policy->governor_data, NULL);
	note_fault(GENPROF_FREQUENCY_DIFFERS);
}

static void governor_limits(struct cpufreq_policy *policy)
{
	struct clock *clock = policy->governor_data;
	u32 kilohertz = READ_ONCE(clock->kilohertz);

	if (kilohertz && (kilohertz < policy->min || kilohertz > policy->max))
		note_fault(GENPROF_FREQUENCY_DIFFERS);
}

static struct cpufreq_governor governor = {
	.name = GOVERNOR,
	.owner = THIS_MODULE,
	/* Under HWP, the CPU may otherwise run faster than it is told to. */
	.flags = CPUFREQ_GOV_STRICT_TARGET,
	.init = governor_init,
	.exit = governor_exit,
	.start = governor_start,
	.stop = governor_stop,
	.limits = governor_limits,
};

static int choose_governor(struct clock *clock, const char *name)
{
	loff_t position = 0;
	ssize_t result = kernel_write(clock->governor_file, name, strlen(name), &position);

	return result < 0 ? result : 0;
}

static int take_over(int cpu)
{
	struct clock *clock = per_cpu_ptr(&clocks, cpu);
	loff_t position = 0;
	struct file *file;
	char path[80];

	snprintf(path, sizeof(path), "/sys/devices/system/cpu/cpu%d/cpufreq/scaling_governor", cpu);
	file = filp_open(path, O_RDWR, 0);
	if (IS_ERR(file))
		return refuse(ENODEV, "cannot open %s", path);
	WRITE_ONCE(clock->governor_file, file);
	memset(clock->old_governor, 0, sizeof(clock->old_governor));
	if (kernel_read(file, clock->old_governor, CPUFREQ_NAME_LEN, &position) <= 0)
		return refuse(EIO, "cannot read %s", path);
	if (sysfs_streq(clock->old_governor, GOVERNOR))
		return refuse(EOPNOTSUPP, "CPU %d shares its frequency with another of the CPUs", cpu);
	if (choose_governor(clock, GOVERNOR) || !READ_ONCE(clock->policy))
		return refuse(EOPNOTSUPP, "CPU %d does not take the module's governor", cpu);
	return 0;
}

/* The caller stops this part, whether or not it has started. */
int frequency_start(const struct genprof_cpus *cpus)
{
	int error = is_registered ? 0 : cpufreq_register_governor(&governor);

	if (error)
		return refuse(ENODEV, "cpufreq takes no governor");
	is_registered = true;
	for (int core = 0; core < cpus->count && !error; core++)
		error = take_over(cpus->numbers[core]);
	return error;
}

/* The userspace governor carries on at the frequency that it finds. */
static void restore_here(void *unused)
{
	frequency_set_here(this_cpu_ptr(&clocks)->old_kilohertz);
}

static void hand_back(int cpu)
{
	struct clock *clock = per_cpu_ptr(&clocks, cpu);
	struct file *file = clock->governor_file;

	/* If someone has chosen another governor meanwhile, that one stays. */
	if (READ_ONCE(clock->policy)) {
		smp_call_function_single(cpu, restore_here, NULL, true);
		if (choose_governor(clock, clock->old_governor)) {
			pr_warn("CPU %d cannot have its old governor back, so it gets performance\n", cpu);
			choose_governor(clock, "performance");
		}
	}
	WRITE_ONCE(clock->governor_file, NULL);
	fput(file);
}

void frequency_stop(void)
{
	int cpu;

	for_each_possible_cpu(cpu)
		if (per_cpu(clocks, cpu).governor_file)
			hand_back(cpu);
	if (is_registered && !atomic_read(&governed_policies)) {
		cpufreq_unregister_governor(&governor);
		is_registered = false;
	}
}
