// SPDX-License-Identifier: GPL-2.0
/*
 * Follows the jobs, and decides again whenever a core has another job or its job another phase.
 *
 * A CPU looks at itself at each of its context switches and ticks. It adds what its counter has gained to the progress
 * of the job that ran. If anything has changed, it decides for all the cores, writes the cache masks, and interrupts
 * each core whose budget or frequency has to change.
 */
#include "parts.h"

#include <linux/hrtimer.h>
#include <linux/sched/signal.h>
#include <trace/events/sched.h>

/* A task's present job. */
struct job {
	pid_t first_process;
	u32 program;
	u64 ready_ns, progress;
	/* Until its exec, a job is a copy of the agent, and makes no progress. */
	bool has_begun;
	int phase;
};

struct core {
	int cpu;
	struct perf_event *counter;
	struct hrtimer tick;
	call_single_data_t call;
	u64 count;
	/* The task whose job is on the CPU at this moment. */
	int running;
	/* A job keeps its core until it ends, moves or another job comes. So an interrupt thread changes nothing. */
	int owner;
	u32 context;
};

/* The last decision, and room to make the next. */
struct decision {
	int tasks[GENPROF_MAX_CORES], phases[GENPROF_MAX_CORES];
	u32 contexts[GENPROF_MAX_CORES], ways[GENPROF_MAX_CORES];
	struct genprof_share shares[GENPROF_MAX_CORES];
};

/* These do not change while the probes and ticks run. */
static struct checked_tables tables;
static DEFINE_PER_CPU(struct core *, own_core);
static int core_count, task_count;
static u64 tick_ns;

/* The lock guards the rest. The scheduler takes it with a run queue locked, so its holder must wake nobody. */
static DEFINE_RAW_SPINLOCK(lock);
static struct core cores[GENPROF_MAX_CORES];
static struct job jobs[GENPROF_MAX_TASKS];
static struct decision decision;

static void enter_context_here(void *argument)
{
	struct core *core = argument;
	const struct genprof_context *context;

	/* Pairs with the barrier in move_to_context. */
	smp_mb();
	context = &tables.contexts[READ_ONCE(core->context)];
	if (tables.budgets)
		regulator_set_budget_here(context->budget);
	if (tables.kilohertz)
		frequency_set_here(context->kilohertz);
}

static void move_to_context(struct core *core, u32 context)
{
	const struct genprof_context *from = &tables.contexts[core->context], *to = &tables.contexts[context];

	WRITE_ONCE(core->context, context);
	/* If the last call has not begun yet, this one is dropped, and that one must see the new context. */
	smp_mb();
	if (from->budget != to->budget || from->kilohertz != to->kilohertz)
		smp_call_function_single_async(core->cpu, &core->call);
}

static void divide_cache_here(void)
{
	for (int index = 0; index < core_count; index++)
		decision.ways[index] = tables.contexts[decision.contexts[index]].ways;
	if (tables.ways)
		cache_divide_here(decision.ways);
}

/* Returns whether the decision differs from the last. */
static bool apply_here(void)
{
	bool differs = false;

	for (int index = 0; index < core_count; index++) {
		if (cores[index].context != decision.contexts[index]) {
			move_to_context(&cores[index], decision.contexts[index]);
			differs = true;
		}
	}
	if (differs)
		divide_cache_here();
	return differs;
}

/* Notes each core's task and phase, and returns whether any is new. */
static bool take_stock(void)
{
	bool changed = false;

	for (int index = 0; index < core_count; index++) {
		int task = cores[index].owner, phase = task == NONE ? GENPROF_IDLE : jobs[task].phase;

		changed |= task != decision.tasks[index] || phase != decision.phases[index];
		decision.tasks[index] = task;
		decision.phases[index] = phase;
	}
	return changed;
}

static void decide_here(s64 switched)
{
	s64 began = ktime_get_ns(), decided, times[GENPROF_LOG_TIMES];

	genprof_decide(&tables.decision, core_count, decision.phases, decision.shares, decision.contexts);
	decided = ktime_get_ns();
	times[0] = began;
	times[1] = decided - began;
	times[2] = apply_here() ? ktime_get_ns() - decided : NONE;
	times[3] = switched == NONE ? NONE : began - switched;
	log_append(times, decision.tasks, decision.phases, decision.contexts);
}

static void count_progress_here(struct core *core)
{
	u64 count = counter_read_here(core->counter);

	if (core->running != NONE && jobs[core->running].has_begun && count > core->count) {
		struct job *job = &jobs[core->running];

		job->progress += count - core->count;
		job->phase = genprof_phase(&tables.decision, job->program, job->progress);
	}
	core->count = count;
}

/* A job has one core at most. Its threads on other cores run in the idle context. */
static void hand_over(struct core *core, int task)
{
	core->owner = NONE;
	for (struct core *other = cores; other < cores + core_count; other++) {
		if (other->owner == task && other->running == task)
			return;
		if (other->owner == task)
			other->owner = NONE;
	}
	core->owner = task;
}

/* `next` is what runs on this CPU from now on. The caller holds the lock. */
static void look_here(struct task_struct *next, u64 now, bool is_tick)
{
	struct core *core = __this_cpu_read(own_core);
	int task = jobs_task_of(next->tgid);

	if (!core)
		return;
	count_progress_here(core);
	/* A job also runs for an instant while it is set up, long before it is ready. */
	core->running = task != NONE && now >= jobs[task].ready_ns ? task : NONE;
	if (core->running != NONE && core->owner != task)
		hand_over(core, task);
	if (take_stock())
		decide_here(is_tick ? NONE : now);
}

static void end_job(int task)
{
	jobs_remove_task(task);
	for (struct core *core = cores; core < cores + core_count; core++) {
		if (core->running == task)
			core->running = NONE;
		if (core->owner == task)
			core->owner = NONE;
	}
}

static enum hrtimer_restart on_tick(struct hrtimer *timer)
{
	raw_spin_lock(&lock);
	look_here(current, ktime_get_ns(), true);
	raw_spin_unlock(&lock);
	hrtimer_forward_now(timer, ns_to_ktime(tick_ns));
	return HRTIMER_RESTART;
}

static void on_switch(void *unused, bool preempted, struct task_struct *previous, struct task_struct *next,
		      unsigned int state)
{
	u64 now;

	if (!__this_cpu_read(own_core))
		return;
	now = ktime_get_ns();
	raw_spin_lock(&lock);
	look_here(next, now, false);
	raw_spin_unlock(&lock);
}

static void on_exec(void *unused, struct task_struct *thread, pid_t old_pid, struct linux_binprm *program)
{
	u64 now = ktime_get_ns();
	unsigned long flags;
	int task;

	raw_spin_lock_irqsave(&lock, flags);
	task = jobs_task_of(thread->tgid);
	if (task != NONE) {
		look_here(thread, now, false);
		jobs[task].has_begun = true;
	}
	raw_spin_unlock_irqrestore(&lock, flags);
}

static void on_fork(void *unused, struct task_struct *parent, struct task_struct *child)
{
	unsigned long flags;
	int task;

	raw_spin_lock_irqsave(&lock, flags);
	task = jobs_task_of(parent->tgid);
	if (task != NONE && child->tgid != parent->tgid)
		jobs_add_process(child->tgid, task);
	raw_spin_unlock_irqrestore(&lock, flags);
}

static void on_exit(void *unused, struct task_struct *thread)
{
	u64 now = ktime_get_ns();
	unsigned long flags;
	int task;

	if (atomic_read(&thread->signal->live))
		return;
	raw_spin_lock_irqsave(&lock, flags);
	task = jobs_task_of(thread->tgid);
	if (task != NONE) {
		jobs_remove_process(thread->tgid);
		if (thread->tgid == jobs[task].first_process)
			end_job(task);
		look_here(thread, now, false);
	}
	raw_spin_unlock_irqrestore(&lock, flags);
}

static struct probe probes[] = {
	{ "sched_switch", on_switch },
	{ "sched_process_exec", on_exec },
	{ "sched_process_fork", on_fork },
	{ "sched_process_exit", on_exit },
};

static int attach_probes(void)
{
	/* These do nothing, but fail to compile on a kernel whose tracepoints have other arguments. */
	check_trace_callback_type_sched_switch(on_switch);
	check_trace_callback_type_sched_process_exec(on_exec);
	check_trace_callback_type_sched_process_fork(on_fork);
	check_trace_callback_type_sched_process_exit(on_exit);
	return probes_attach(probes, ARRAY_SIZE(probes));
}

static int add_core(int cpu, const struct genprof_event *progress)
{
	struct core *core = &cores[core_count];
	struct perf_event *counter;

	if (tables.budgets && !regulator_covers(cpu))
		return refuse(EINVAL, "the tables have budgets, but CPU %d is not regulated", cpu);
	counter = counter_open(progress, cpu, NULL);
	if (IS_ERR(counter))
		return PTR_ERR(counter);
	*core = (struct core){ .cpu = cpu, .counter = counter, .running = NONE, .owner = NONE };
	core->context = tables.decision.idle_context;
	INIT_CSD(&core->call, enter_context_here, core);
	hrtimer_init(&core->tick, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	core->tick.function = on_tick;
	decision.tasks[core_count] = NONE;
	decision.phases[core_count] = GENPROF_IDLE;
	decision.contexts[core_count] = core->context;
	core_count++;
	return 0;
}

/* No job has been added yet, so every core is idle and no decision is being made. */
static void start_here(void *argument)
{
	struct core *core = argument;

	if (core == cores)
		divide_cache_here();
	enter_context_here(core);
	__this_cpu_write(own_core, core);
	hrtimer_start(&core->tick, ns_to_ktime(tick_ns), HRTIMER_MODE_REL_PINNED_HARD);
}

static int set_up(const struct genprof_dna *request)
{
	const struct genprof_cpus *cpus = &request->cpus;
	int error = tables_copy(&tables, request) ?: log_start(request->log_rows, cpus->count);

	for (int index = 0; index < cpus->count && !error; index++)
		error = add_core(cpus->numbers[index], &request->progress);
	if (!error && tables.ways)
		error = cache_start(cpus, request->cache_ways, request->fewest_ways);
	if (!error && tables.kilohertz)
		error = frequency_start(cpus);
	return error ?: attach_probes();
}

static void forget_jobs(void)
{
	raw_spin_lock_irq(&lock);
	jobs_reset();
	raw_spin_unlock_irq(&lock);
}

int dna_start(const struct genprof_dna *request)
{
	int error;

	if (core_count)
		return -EBUSY;
	if (request->tasks < 1 || request->tasks > GENPROF_MAX_TASKS)
		return refuse(EINVAL, "a taskset must have 1 to %d tasks", GENPROF_MAX_TASKS);
	tick_ns = request->tick_ns;
	forget_jobs();
	error = set_up(request);
	if (error) {
		dna_stop();
		return error;
	}
	task_count = request->tasks;
	for (struct core *core = cores; core < cores + core_count; core++)
		smp_call_function_single(core->cpu, start_here, core, true);
	return 0;
}

static void stop_here(void *unused)
{
	__this_cpu_write(own_core, NULL);
}

/*
 * Only the cores decide, and with interrupts off, so after the first round none does. A call of enter_context_here may
 * still be on its way: it has been taken up when its core answers the second round, and has ended by the third.
 */
static void stop_deciding(void)
{
	for (int round = 0; round < 3; round++)
		for (struct core *core = cores; core < cores + core_count; core++)
			smp_call_function_single(core->cpu, stop_here, NULL, true);
}

void dna_stop(void)
{
	stop_deciding();
	cache_stop();
	frequency_stop();
	probes_detach(probes, ARRAY_SIZE(probes));
	/* A probe that is still running now finds no job, and so touches nothing else. */
	forget_jobs();
	for (struct core *core = cores; core < cores + core_count; core++) {
		hrtimer_cancel(&core->tick);
		perf_event_release_kernel(core->counter);
	}
	core_count = 0;
	task_count = 0;
	log_stop();
	tables_free(&tables);
}

bool dna_sets_budgets(void)
{
	return tables.budgets;
}

/* The caller holds the lock. */
static int replace_job(const struct genprof_job *request, struct task_struct *process)
{
	int task = request->task, present = jobs_task_of(process->tgid);

	/* on_exit may already have passed, and nothing else would end the job. */
	if (!atomic_read(&process->signal->live))
		return -ESRCH;
	if (present != NONE && present != task)
		return -EEXIST;
	end_job(task);
	jobs[task] = (struct job){
		.first_process = process->tgid,
		.program = request->program,
		.ready_ns = request->ready_ns,
		.phase = genprof_phase(&tables.decision, request->program, 0),
	};
	jobs_add_process(process->tgid, task);
	return 0;
}

int dna_add_job(const struct genprof_job *request)
{
	struct task_struct *process;
	unsigned long flags;
	int error = -ESRCH;

	if (request->task >= task_count || request->program >= tables.programs)
		return refuse(EINVAL, "there is no task %u with a program %u", request->task, request->program);
	if (request->pid < 1 || request->pid > PID_MAX_LIMIT)
		return -ESRCH;
	rcu_read_lock();
	process = pid_task(find_vpid(request->pid), PIDTYPE_TGID);
	if (process) {
		raw_spin_lock_irqsave(&lock, flags);
		error = replace_job(request, process);
		raw_spin_unlock_irqrestore(&lock, flags);
	}
	rcu_read_unlock();
	return error;
}
