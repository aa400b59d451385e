// SPDX-License-Identifier: GPL-2.0
/* /dev/genprof. Everything that the module does is asked for through one open file, and ends when that is closed. */
#include "parts.h"

#include <linux/cpu.h>
#include <linux/miscdevice.h>
#include <linux/slab.h>
#include <linux/tracepoint.h>
#include <linux/uaccess.h>

union request {
	struct genprof_regulation regulation;
	struct genprof_budgets budgets;
	struct genprof_dna dna;
	struct genprof_job job;
	struct genprof_status status;
};

static DEFINE_MUTEX(one_at_a_time);
static bool is_open;
static unsigned long faults;

void note_fault(enum genprof_fault fault)
{
	set_bit(fault, &faults);
}

static int check_cpus(const struct genprof_cpus *cpus)
{
	if (cpus->count < 1 || cpus->count > GENPROF_MAX_CORES)
		return refuse(EINVAL, "a request must name 1 to %d CPUs", GENPROF_MAX_CORES);
	for (int core = 0; core < cpus->count; core++) {
		u32 cpu = cpus->numbers[core];

		if (cpu >= nr_cpu_ids || !cpu_online(cpu))
			return refuse(EINVAL, "CPU %u is absent or offline", cpu);
		for (int earlier = 0; earlier < core; earlier++)
			if (cpus->numbers[earlier] == cpu)
				return refuse(EINVAL, "CPU %u is named twice", cpu);
	}
	return 0;
}

static int check_interval(u64 nanoseconds)
{
	if (nanoseconds < GENPROF_MIN_INTERVAL_NS || nanoseconds > GENPROF_MAX_INTERVAL_NS)
		return refuse(EINVAL, "a timer cannot run every %llu ns", nanoseconds);
	return 0;
}

static int carry_out(unsigned int command, union request *request)
{
	switch (command) {
	case GENPROF_REGULATE:
		return check_cpus(&request->regulation.cpus) ?: check_interval(request->regulation.period_ns) ?:
			regulator_start(&request->regulation);
	case GENPROF_SET_BUDGETS:
		return dna_sets_budgets() ? -EBUSY : regulator_set_budgets(&request->budgets);
	case GENPROF_START_DNA:
		return check_cpus(&request->dna.cpus) ?: check_interval(request->dna.tick_ns) ?: dna_start(&request->dna);
	case GENPROF_ADD_JOB:
		return dna_add_job(&request->job);
	case GENPROF_STATUS:
		regulator_report(&request->status);
		request->status.faults = READ_ONCE(faults);
		return 0;
	default:
		return -ENOTTY;
	}
}

static long device_ioctl(struct file *file, unsigned int command, unsigned long address)
{
	void __user *theirs = (void __user *)address;
	size_t size = _IOC_SIZE(command);
	union request *request;
	int error;

	if (size > sizeof(*request))
		return -ENOTTY;
	request = kzalloc(sizeof(*request), GFP_KERNEL);
	if (!request)
		return -ENOMEM;
	if ((_IOC_DIR(command) & _IOC_WRITE) && copy_from_user(request, theirs, size)) {
		kfree(request);
		return -EFAULT;
	}
	mutex_lock(&one_at_a_time);
	error = carry_out(command, request);
	mutex_unlock(&one_at_a_time);
	if (!error && (_IOC_DIR(command) & _IOC_READ) && copy_to_user(theirs, request, size))
		error = -EFAULT;
	kfree(request);
	return error;
}

static ssize_t device_read(struct file *file, char __user *buffer, size_t size, loff_t *position)
{
	ssize_t result;

	mutex_lock(&one_at_a_time);
	result = log_read(buffer, size);
	mutex_unlock(&one_at_a_time);
	return result;
}

static int device_open(struct inode *inode, struct file *file)
{
	int error = -EBUSY;

	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	mutex_lock(&one_at_a_time);
	if (!is_open) {
		/* Timers and counters are tied to their CPUs, so none may go offline. */
		cpu_hotplug_disable();
		is_open = true;
		faults = 0;
		error = nonseekable_open(inode, file);
	}
	mutex_unlock(&one_at_a_time);
	return error;
}

static int device_release(struct inode *inode, struct file *file)
{
	mutex_lock(&one_at_a_time);
	regulator_halt();
	dna_stop();
	regulator_stop();
	cpu_hotplug_enable();
	is_open = false;
	mutex_unlock(&one_at_a_time);
	return 0;
}

static const struct file_operations operations = {
	.owner = THIS_MODULE,
	.open = device_open,
	.release = device_release,
	.read = device_read,
	.unlocked_ioctl = device_ioctl,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "genprof",
	.fops = &operations,
	.mode = 0600,
};

static int __init genprof_init(void)
{
	return misc_register(&device);
}

static void __exit genprof_exit(void)
{
	misc_deregister(&device);
	/* A governor that could not be removed when the file was closed is unused by now. */
	frequency_stop();
	tracepoint_synchronize_unregister();
	/* A task that was held has dropped its reference, but may still be in the last instructions of hold.c. */
	synchronize_rcu_tasks();
}

module_init(genprof_init);
module_exit(genprof_exit);
MODULE_DESCRIPTION("Memory bandwidth regulation and DNA for genprof");
MODULE_VERSION(GENPROF_VERSION);
MODULE_LICENSE("GPL");
