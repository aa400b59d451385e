// SPDX-License-Identifier: GPL-2.0
/*
 * For tests only: the registers of a Xeon that QEMU lacks. They remember what is written, and refuse what the
 * hardware refuses. Nothing is slowed down. Model 63 is a Haswell, and any other model is a Xeon Scalable.
 */
#include <linux/debug_locks.h>
#include <linux/export.h>
#include <linux/init.h>
#include <linux/math64.h>
#include <linux/timekeeping.h>
#include <linux/topology.h>
#include <asm/cpufeature.h>
#include <asm/msr.h>

#define CLASSES 16
#define MBA_CLASSES 8
#define MAX_DELAY 90
#define MIN_RATIO 12ULL
#define NOMINAL_RATIO 23ULL
#define TURBO_RATIOS 0x2222222222222222ULL
/* One count is 2^-14 J for a package. For memory the driver assumes a quarter of that. */
#define RAPL_UNITS 0xa0e03
#define COUNTS_PER_JOULE (1 << 14)
#define MEMORY_WATTS 5

struct socket {
	u64 masks[CLASSES], delays[MBA_CLASSES], cdp, energy_offset;
};

static struct socket sockets[NR_CPUS];
static DEFINE_PER_CPU(u64, association);
static DEFINE_PER_CPU(u64, frequency_request);

static bool is_haswell(void)
{
	return boot_cpu_data.x86_model == 63;
}

static unsigned int ways(void)
{
	return is_haswell() ? 20 : 11;
}

static unsigned int classes(void)
{
	return is_haswell() ? 4 : CLASSES;
}

static unsigned int socket_id(void)
{
	return topology_physical_package_id(raw_smp_processor_id());
}

static u64 counts_since_boot(unsigned int watts)
{
	return mul_u64_u32_div(ktime_get_mono_fast_ns(), watts * COUNTS_PER_JOULE, NSEC_PER_SEC);
}

/* The sockets draw 40 W and 60 W, so that a test can tell which one was read. */
static u64 package_counts(void)
{
	return counts_since_boot(40 + 20 * socket_id());
}

/* Where a register that only remembers is kept, or NULL. */
static u64 *storage(unsigned int msr)
{
	switch (msr) {
	case MSR_IA32_L3_CBM_BASE ... MSR_IA32_L3_CBM_BASE + CLASSES - 1:
		return &sockets[socket_id()].masks[msr - MSR_IA32_L3_CBM_BASE];
	case MSR_IA32_MBA_THRTL_BASE ... MSR_IA32_MBA_THRTL_BASE + MBA_CLASSES - 1:
		return &sockets[socket_id()].delays[msr - MSR_IA32_MBA_THRTL_BASE];
	case MSR_IA32_L3_QOS_CFG:
		return &sockets[socket_id()].cdp;
	case MSR_IA32_PQR_ASSOC:
		return raw_cpu_ptr(&association);
	case MSR_IA32_PERF_CTL:
		return raw_cpu_ptr(&frequency_request);
	}
	return NULL;
}

static bool is_valid_mask(u64 mask)
{
	if (hweight64(mask) < (is_haswell() ? 2 : 1) || mask >> ways())
		return false;
	return hweight64(mask) == fls64(mask) - __ffs64(mask);
}

static bool is_accepted(unsigned int msr, u64 value)
{
	switch (msr) {
	case MSR_IA32_L3_CBM_BASE ... MSR_IA32_L3_CBM_BASE + CLASSES - 1:
		return msr - MSR_IA32_L3_CBM_BASE < classes() && is_valid_mask(value);
	case MSR_IA32_MBA_THRTL_BASE ... MSR_IA32_MBA_THRTL_BASE + MBA_CLASSES - 1:
		return !is_haswell() && value <= MAX_DELAY;
	case MSR_IA32_PQR_ASSOC:
		return value >> 32 < classes();
	}
	return true;
}

bool emulated_read_msr(unsigned int msr, u64 *value)
{
	u64 *kept = storage(msr);

	if (kept) {
		*value = *kept;
		return true;
	}
	switch (msr) {
	case MSR_PLATFORM_INFO:
		*value = MIN_RATIO << 40 | NOMINAL_RATIO << 8;
		return true;
	case MSR_TURBO_RATIO_LIMIT:
		*value = TURBO_RATIOS;
		return true;
	case MSR_IA32_APERF:
	case MSR_IA32_MPERF:
		*value = rdtsc();
		return true;
	case MSR_RAPL_POWER_UNIT:
		*value = RAPL_UNITS;
		return true;
	case MSR_PKG_ENERGY_STATUS:
		*value = (u32)(package_counts() + sockets[socket_id()].energy_offset);
		return true;
	case MSR_DRAM_ENERGY_STATUS:
		*value = (u32)counts_since_boot(4 * MEMORY_WATTS);
		return true;
	}
	return false;
}
EXPORT_SYMBOL(emulated_read_msr);

/* A NULL error means that the caller expects no fault. One is then logged, as on real hardware. */
bool emulated_write_msr(unsigned int msr, u64 value, int *error)
{
	u64 *kept = storage(msr);
	bool accepted = is_accepted(msr, value);

	if (msr == MSR_PKG_ENERGY_STATUS)	/* Read-only on a real Xeon. A test sets it to bring on a wrap. */
		sockets[socket_id()].energy_offset = value - package_counts();
	else if (!kept)
		return false;
	else if (accepted)
		*kept = value;

	if (error)
		*error = accepted ? 0 : -EIO;
	else if (!accepted)
		printk_deferred(KERN_ERR "unchecked MSR access error: WRMSR to 0x%x (0x%llx)\n", msr, value);
	return true;
}
EXPORT_SYMBOL(emulated_write_msr);

/* CPUID leaf 0x10, in which subleaf 1 describes L3 and subleaf 3 describes MBA. */
void emulated_allocation_cpuid(unsigned int subleaf, u32 *eax, u32 *ebx, u32 *ecx, u32 *edx)
{
	bool mba = subleaf == 3;

	*eax = (mba ? MAX_DELAY : ways()) - 1;
	*ebx = mba ? 0 : 3 << (ways() - 2);	/* the ways that devices share */
	*ecx = BIT(2);				/* L3 has CDP, and MBA is linear */
	*edx = (mba ? MBA_CLASSES : CLASSES) - 1;
}

void emulated_features(void)
{
	setup_force_cpu_cap(X86_FEATURE_APERFMPERF);
	setup_force_cpu_cap(X86_FEATURE_IDA);
	if (is_haswell())
		return;
	setup_force_cpu_cap(X86_FEATURE_RDT_A);
	setup_force_cpu_cap(X86_FEATURE_CAT_L3);
	setup_force_cpu_cap(X86_FEATURE_CDP_L3);
	setup_force_cpu_cap(X86_FEATURE_MBA);
	/* resctrl's mba_MBps option needs bandwidth monitoring, which here always counts nothing. */
	setup_force_cpu_cap(X86_FEATURE_CQM_LLC);
	setup_force_cpu_cap(X86_FEATURE_CQM_MBM_TOTAL);
	setup_force_cpu_cap(X86_FEATURE_CQM_MBM_LOCAL);
	boot_cpu_data.x86_cache_max_rmid = 63;
	boot_cpu_data.x86_cache_occ_scale = 65536;
	boot_cpu_data.x86_cache_mbm_width_offset = 0;
}

/* The lock checker slows a guest down, and only tests of a module need it. */
static int __init turn_lockdep_off(char *unused)
{
	debug_locks = 0;
	return 0;
}
early_param("nolockdep", turn_lockdep_off);
