// SPDX-License-Identifier: GPL-2.0
/*
 * Divides the last-level cache by writing the masks of Intel's CAT.
 *
 * resctrl has already given each core a class, and only the masks change here. resctrl does not notice that, and skips
 * a write of the mask that it believes a register to hold. So in the end each register gets back the last value that
 * resctrl wrote to it.
 */
#include "parts.h"

#ifdef CONFIG_X86

#include <asm/msr.h>
#include <linux/topology.h>
#include <linux/workqueue.h>

#define REGISTER_CDP 0xc81
#define REGISTER_CLASS 0xc8f
#define REGISTER_FIRST_MASK 0xc90
#define MOST_MASKS 128
#define MOST_WAYS 32
#define DEFAULT_CLASS 0

struct mask_register {
	u32 address;
	u64 of_resctrl, last_seen;
};

/* Under CDP, a class has one register for data and one for code. */
struct cache_class {
	struct mask_register registers[2];
	u32 mask, wanted;
};

/* One for each core, and then the default class unless a core is in it. */
static struct cache_class classes[GENPROF_MAX_CORES + 1];
static int class_count, cores, registers_a_class, a_cpu;
static u32 all_ways, fewest_ways;

/* A register that holds something new was written by resctrl, which now expects that value. */
static void notice_other_writer(struct mask_register *reg)
{
	u64 value;

	if (!rdmsrl_safe(reg->address, &value) && value != reg->last_seen) {
		note_fault(GENPROF_MASK_DISTURBED);
		reg->of_resctrl = value;
		reg->last_seen = value;
	}
}

static void write_register(struct mask_register *reg, u64 value)
{
	if (wrmsrl_safe(reg->address, value))
		note_fault(GENPROF_MASK_REFUSED);
	else
		reg->last_seen = value;
}

static void write_wanted(struct cache_class *class)
{
	for (int index = 0; index < registers_a_class; index++) {
		notice_other_writer(&class->registers[index]);
		write_register(&class->registers[index], class->wanted);
	}
	class->mask = class->wanted;
}

/* Whether another class has yet to leave some of the ways that this one is to get. */
static bool must_wait(const struct cache_class *class)
{
	for (const struct cache_class *other = classes; other < classes + class_count; other++)
		if (other != class && (class->wanted & other->mask & ~other->wanted))
			return true;
	return false;
}

static u32 span(u32 first, u32 ways)
{
	return (BIT_ULL(ways) - 1) << first;
}

/* The cores get adjacent ways from the lowest up, and the rest of the host gets what is left, as with the cache knob. */
void cache_divide_here(const u32 *ways)
{
	u32 used = 0, rest;

	for (int core = 0; core < cores; core++) {
		if (used + ways[core] > all_ways) {
			note_fault(GENPROF_TOO_MANY_WAYS);
			return;
		}
		classes[core].wanted = span(used, ways[core]);
		used += ways[core];
	}
	rest = max(all_ways - used, fewest_ways);
	if (class_count > cores)
		classes[cores].wanted = span(all_ways - rest, rest);
	/*
	 * The classes keep their order. So those that move down can do so from the lowest up, and then the others from
	 * the highest down, without two ever overlapping.
	 */
	for (int index = 0; index < class_count; index++)
		if (classes[index].mask != classes[index].wanted && !must_wait(&classes[index]))
			write_wanted(&classes[index]);
	for (int index = class_count - 1; index >= 0; index--)
		if (classes[index].mask != classes[index].wanted)
			write_wanted(&classes[index]);
}

/* This runs in a worker thread, because a task in a resctrl group of its own would show that group's class. */
static long read_class(void *unused)
{
	u64 value;

	return rdmsrl_safe(REGISTER_CLASS, &value) ? -ENODEV : (long)(value >> 32);
}

static int add_class(int index, long number)
{
	struct cache_class *class = &classes[index];

	if (number < 0 || (number + 1) * registers_a_class > MOST_MASKS)
		return refuse(ENODEV, "this CPU has no cache allocation");
	for (int half = 0; half < registers_a_class; half++) {
		struct mask_register *reg = &class->registers[half];

		reg->address = REGISTER_FIRST_MASK + number * registers_a_class + half;
		if (rdmsrl_safe_on_cpu(a_cpu, reg->address, &reg->of_resctrl) || !reg->of_resctrl)
			return refuse(ENODEV, "this CPU has no mask for class %ld", number);
		reg->last_seen = reg->of_resctrl;
	}
	/* If the two registers of CDP differ, the first decision must write them. */
	class->mask = class->registers[0].of_resctrl;
	if (class->registers[registers_a_class - 1].of_resctrl != class->mask)
		class->mask = 0;
	for (int earlier = 0; earlier < index; earlier++)
		if (classes[earlier].registers[0].address == class->registers[0].address)
			return refuse(EINVAL, "two of the CPUs are in resctrl's class %ld", number);
	return 0;
}

int cache_start(const struct genprof_cpus *cpus, u32 ways, u32 fewest)
{
	bool default_is_taken = false;
	u64 cdp;
	int error;

	if (fewest < 1 || ways > MOST_WAYS || fewest * cpus->count > ways)
		return refuse(EINVAL, "%llu cores cannot each have %u of %u ways", cpus->count, fewest, ways);
	all_ways = ways;
	fewest_ways = fewest;
	cores = cpus->count;
	a_cpu = cpus->numbers[0];
	registers_a_class = !rdmsrl_safe_on_cpu(a_cpu, REGISTER_CDP, &cdp) && (cdp & 1) ? 2 : 1;
	for (int core = 0; core < cores; core++) {
		int cpu = cpus->numbers[core];
		long number = work_on_cpu(cpu, read_class, NULL);

		if (topology_physical_package_id(cpu) != topology_physical_package_id(a_cpu))
			return refuse(EINVAL, "CPUs %d and %d do not share a cache", a_cpu, cpu);
		error = add_class(core, number);
		if (error)
			return error;
		default_is_taken |= number == DEFAULT_CLASS;
	}
	error = default_is_taken ? 0 : add_class(cores, DEFAULT_CLASS);
	if (!error)
		class_count = cores + !default_is_taken;
	return error;
}

static void restore_here(void *unused)
{
	for (int index = 0; index < class_count; index++) {
		for (int half = 0; half < registers_a_class; half++) {
			struct mask_register *reg = &classes[index].registers[half];

			notice_other_writer(reg);
			write_register(reg, reg->of_resctrl);
		}
	}
}

void cache_stop(void)
{
	if (class_count)
		smp_call_function_single(a_cpu, restore_here, NULL, true);
	class_count = 0;
}

#else

int cache_start(const struct genprof_cpus *cpus, u32 ways, u32 fewest)
{
	return refuse(ENODEV, "only an x86 CPU's cache can be divided");
}

void cache_stop(void)
{
}

void cache_divide_here(const u32 *ways)
{
}

#endif
