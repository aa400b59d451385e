/* SPDX-License-Identifier: GPL-2.0 */
/* The requests that /dev/genprof takes. workers/agent/kernel/device.py mirrors this file. */
#ifndef GENPROF_INTERFACE_H
#define GENPROF_INTERFACE_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define GENPROF_MAX_CORES 64
#define GENPROF_MAX_TASKS 1024
#define GENPROF_MAX_SPARE 64
#define GENPROF_MAX_CELLS (1 << 24)
#define GENPROF_MAX_CONTEXTS (1 << 20)
#define GENPROF_MAX_RATE (1 << 30)
#define GENPROF_MAX_BUDGET (1ULL << 40)
#define GENPROF_MIN_INTERVAL_NS 100000
#define GENPROF_MAX_INTERVAL_NS 100000000

/* Bits of genprof_status.faults. Each means that something was not done as it was asked for. */
enum genprof_fault {
	GENPROF_COUNTER_LOST,
	GENPROF_TOO_MANY_WAYS,
	GENPROF_MASK_REFUSED,
	GENPROF_MASK_DISTURBED,
	GENPROF_FREQUENCY_DIFFERS,
	GENPROF_TOO_MANY_PROCESSES,
	GENPROF_LOG_FULL,
};

/* The fields have the meanings that perf_event_open gives them. */
struct genprof_event {
	__u32 type;
	__u16 exclude_user;
	__u16 exclude_kernel;
	__u64 config[3];
};

/* Everywhere else, a "core" is an index into this list. */
struct genprof_cpus {
	__u64 count;
	__u32 numbers[GENPROF_MAX_CORES];
};

struct genprof_regulation {
	struct genprof_event event;
	struct genprof_cpus cpus;
	__u64 period_ns;
};

struct genprof_budgets {
	__u64 events[GENPROF_MAX_CORES];
};

/* A field is 0 in every context if the module is to leave that resource alone. */
struct genprof_context {
	__u64 budget;
	__u32 ways;
	__u32 kilohertz;
};

struct genprof_dna {
	struct genprof_event progress;
	struct genprof_cpus cpus;
	__u64 tick_ns;
	__u32 tasks;
	__u32 log_rows;
	__u32 cache_ways;
	__u32 fewest_ways;
	__u32 spare_rows;
	__u32 spare_columns;
	__u32 program_count;
	__u32 phase_count;
	__u32 context_count;
	__u32 idle_context;
	/* Addresses of arrays. A phase has (spare_rows + 1) * (spare_columns + 1) cells. */
	__u64 first_phases; /* __u32 for each program, and then phase_count */
	__u64 ends;	    /* __u64 for each phase; that of a program's last phase is not used */
	__u64 rates;	    /* __u32 for each cell */
	__u64 choices;	    /* __u32 for each cell: a context's index */
	__u64 contexts;	    /* struct genprof_context for each context */
};

/* The job replaces the task's last one. It is not followed before ready_ns on CLOCK_MONOTONIC. */
struct genprof_job {
	__u32 task;
	__u32 program;
	__s64 pid;
	__u64 ready_ns;
};

struct genprof_usage {
	__u64 budget;
	__u64 events;
	__u64 overflows;
	__u64 held_ns;
};

struct genprof_status {
	__u64 faults;
	struct genprof_usage cores[GENPROF_MAX_CORES];
};

/*
 * read() takes whole rows from the log of decisions, and never waits. A row is made of __s64: the time, the
 * nanoseconds spent deciding, those spent applying, and those since the context switch; then each core's task, each
 * core's phase and each core's context. -1 stands for none.
 */
#define GENPROF_LOG_TIMES 4

#define GENPROF_REGULATE _IOW('g', 0xe0, struct genprof_regulation)
#define GENPROF_SET_BUDGETS _IOW('g', 0xe1, struct genprof_budgets)
#define GENPROF_START_DNA _IOW('g', 0xe2, struct genprof_dna)
#define GENPROF_ADD_JOB _IOW('g', 0xe3, struct genprof_job)
#define GENPROF_STATUS _IOR('g', 0xe4, struct genprof_status)

#endif
