// SPDX-License-Identifier: GPL-2.0
/*
 * A counter of one event on one CPU. perf's own functions for reading it and for changing its period either sleep or
 * are not exported, so this file calls the PMU's driver in the way that they do.
 */
#include "parts.h"

/* Anything else, such as a memory controller's counter or a probe, cannot be read from any place on its CPU. */
static bool belongs_to_cpu(struct perf_event *counter, u32 type, int cpu)
{
	bool known_kind = type == PERF_TYPE_SOFTWARE || counter->pmu->task_ctx_nr == perf_hw_context;

	return known_kind && counter->cpu == cpu;
}

struct perf_event *counter_open(const struct genprof_event *event, int cpu, perf_overflow_handler_t on_overflow)
{
	struct perf_event_attr attributes = {
		.size = sizeof(attributes),
		.type = event->type,
		.config = event->config[0],
		.config1 = event->config[1],
		.config2 = event->config[2],
		.exclude_user = !!event->exclude_user,
		.exclude_kernel = !!event->exclude_kernel,
		.exclude_hv = event->exclude_user || event->exclude_kernel,
		.sample_period = on_overflow ? GENPROF_MAX_BUDGET : 0,
		/* It never takes turns with other events. */
		.pinned = 1,
	};
	struct perf_event *counter;
	int error = 0;

	if (event->type == PERF_TYPE_TRACEPOINT || event->type == PERF_TYPE_BREAKPOINT)
		return ERR_PTR(refuse(EINVAL, "tracepoints and breakpoints cannot be counted"));
	counter = perf_event_create_kernel_counter(&attributes, cpu, NULL, on_overflow, NULL);
	if (IS_ERR(counter))
		return ERR_PTR(refuse(-PTR_ERR(counter), "perf cannot count this event on CPU %d", cpu));
	if (!belongs_to_cpu(counter, event->type, cpu))
		error = refuse(EINVAL, "this event is not one of CPU %d's own", cpu);
	else if (counter->state != PERF_EVENT_STATE_ACTIVE)
		error = refuse(EBUSY, "CPU %d has no free counter", cpu);
	if (error) {
		perf_event_release_kernel(counter);
		return ERR_PTR(error);
	}
	return counter;
}

static bool is_counting_here(struct perf_event *counter)
{
	if (counter->state == PERF_EVENT_STATE_ACTIVE && counter->oncpu == smp_processor_id())
		return true;
	note_fault(GENPROF_COUNTER_LOST);
	return false;
}

u64 counter_read_here(struct perf_event *counter)
{
	if (is_counting_here(counter))
		counter->pmu->read(counter);
	return local64_read(&counter->count);
}

/* It overflows again after each further so many. A software event also overflows once at its next occurrence. */
void counter_overflow_after_here(struct perf_event *counter, u64 events)
{
	if (!is_counting_here(counter))
		return;
	counter->pmu->stop(counter, PERF_EF_UPDATE);
	/* If perf had stopped the counter for overflowing too often, it must not start it a second time. */
	counter->hw.interrupts = 0;
	counter->hw.sample_period = events;
	local64_set(&counter->hw.period_left, 0);
	counter->pmu->start(counter, PERF_EF_RELOAD);
}
