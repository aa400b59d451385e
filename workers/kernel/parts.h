/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the module's files offer each other.
 *
 * A function whose name ends in _here works on the calling CPU, needs interrupts off and never sleeps. Starting,
 * stopping and reporting may sleep, and device.c lets only one such call run at a time. Stopping a part that has not
 * been started does nothing.
 */
#ifndef GENPROF_PARTS_H
#define GENPROF_PARTS_H

#undef pr_fmt
#define pr_fmt(format) "genprof: " format

#include <linux/module.h>
#include <linux/perf_event.h>

#include "decide.h"
#include "interface.h"

/* No task, or no time. */
#define NONE (-1)

/* Says in the kernel's log why a request is refused, and evaluates to the error. */
#define refuse(error, format, ...) ({ pr_notice_ratelimited(format "\n", ##__VA_ARGS__); -(error); })

/* device.c */
void note_fault(enum genprof_fault fault);

/* counter.c */
struct perf_event *counter_open(const struct genprof_event *event, int cpu, perf_overflow_handler_t on_overflow);
u64 counter_read_here(struct perf_event *counter);
void counter_overflow_after_here(struct perf_event *counter, u64 events);

/* probes.c */
struct probe {
	const char *name;
	void *function;
	struct tracepoint *attached_to;
};
int probes_attach(struct probe *probes, int count);
void probes_detach(struct probe *probes, int count);

/* hold.c */
void hold_current_here(void);

/* regulator.c */
int regulator_start(const struct genprof_regulation *request);
void regulator_halt(void);
void regulator_stop(void);
bool regulator_covers(int cpu);
int regulator_set_budgets(const struct genprof_budgets *budgets);
void regulator_set_budget_here(u64 budget);
bool regulator_holds_here(void);
void regulator_report(struct genprof_status *status);

/* tables.c */
struct checked_tables {
	struct genprof_tables decision;
	const struct genprof_context *contexts;
	u32 programs;
	/* Which resources the contexts set. */
	bool budgets, ways, kilohertz;
};
int tables_copy(struct checked_tables *tables, const struct genprof_dna *request);
void tables_free(struct checked_tables *tables);

/* jobs.c. The caller holds DNA's lock. */
void jobs_reset(void);
void jobs_add_process(pid_t process, int task);
int jobs_task_of(pid_t process);
void jobs_remove_process(pid_t process);
void jobs_remove_task(int task);

/* log.c */
int log_start(u32 rows, int cores);
void log_stop(void);
void log_append(const s64 *times, const int *tasks, const int *phases, const u32 *contexts);
ssize_t log_read(char __user *buffer, size_t size);

/* cache.c */
int cache_start(const struct genprof_cpus *cpus, u32 ways, u32 fewest);
void cache_stop(void);
void cache_divide_here(const u32 *ways);

/* frequency.c */
int frequency_start(const struct genprof_cpus *cpus);
void frequency_stop(void);
void frequency_set_here(u32 kilohertz);

/* dna.c */
int dna_start(const struct genprof_dna *request);
void dna_stop(void);
bool dna_sets_budgets(void);
int dna_add_job(const struct genprof_job *request);

#endif
