// SPDX-License-Identifier: GPL-2.0
/*
 * A budget of events for each CPU and period.
 *
 * The CPU's counter is set to overflow when the budget runs out, and the task that was running is then held. For the
 * rest of the period the counter overflows after every few events, which catches any other task that comes to run
 * there. What a CPU uses beyond its budget is a debt, and is taken from the next periods.
 *
 * A task that moves brings along what it has used in this period, so it does not find a fresh budget on another CPU.
 */
#include "parts.h"

#include <linux/hrtimer.h>
#include <linux/irq_work.h>
#include <trace/events/sched.h>

/* Once the budget has run out, a task is caught after this part of it. */
#define CATCH_DIVISOR 32
/* The debt is at most so many budgets, so that no hold is long. */
#define MOST_DEBT 4
#define RECEIPTS 1024
/* A clock overflows by a timer, also while a task is held, so it does that only so often in a period. */
#define CLOCK_CATCHES 8

/* Once it is active, only its own CPU touches this, with interrupts off. */
struct account {
	bool active, exhausted;
	struct perf_event *counter;
	struct hrtimer refill;
	struct irq_work after_overflow;
	/* The task that was in user mode at the last overflow. It is only ever compared with the current one. */
	struct task_struct *culprit;
	/* A budget of 0 is no limit. */
	u64 budget, highest_in_period, debt, count_at_refill, period_end;
	/* What the running task had used in this period when it came to the CPU, and the counter at that moment. */
	u64 brought, count_at_switch;
	u64 overflows, held_since, held_ns;
};

/* What a thread had used in a period when it last left a CPU. Threads whose numbers collide share one receipt. */
struct receipt {
	pid_t thread;
	u64 period_end, used;
};

static DEFINE_PER_CPU(struct account, accounts);
static struct receipt receipts[RECEIPTS];
static struct genprof_cpus cpus;
static u64 period_ns;
/* cpu-clock and task-clock go on counting while a task is held, so a debt of theirs could never be paid. */
static bool is_clock;

static void let_go(struct account *account)
{
	account->exhausted = false;
	if (account->held_since)
		account->held_ns += ktime_get_ns() - account->held_since;
	account->held_since = 0;
}

/* Asked by a task that is waiting, so the CPU counts as held from now on. */
bool regulator_holds_here(void)
{
	struct account *account = this_cpu_ptr(&accounts);

	if (account->exhausted && !account->held_since)
		account->held_since = ktime_get_ns();
	return account->exhausted;
}

static u64 spent_by_cpu(const struct account *account, u64 count)
{
	return account->debt + count - account->count_at_refill;
}

static u64 spent_by_task(const struct account *account, u64 count)
{
	return account->brought + count - account->count_at_switch;
}

/* Finds what is left of the budget, and sets the next overflow. */
static void review_here(struct account *account)
{
	u64 count = counter_read_here(account->counter), next;
	u64 spent = max(spent_by_cpu(account, count), spent_by_task(account, count));

	if (account->budget && spent >= account->budget) {
		account->exhausted = true;
		next = is_clock ? period_ns / CLOCK_CATCHES : DIV_ROUND_UP_ULL(account->budget, CATCH_DIVISOR);
	} else {
		let_go(account);
		next = account->budget ? account->budget - spent : GENPROF_MAX_BUDGET;
	}
	counter_overflow_after_here(account->counter, next);
}

static void count_from(struct account *account, u64 count)
{
	account->count_at_refill = count;
	account->count_at_switch = count;
	account->brought = 0;
}

static void on_switch(void *unused, bool preempted, struct task_struct *previous, struct task_struct *next,
		      unsigned int state)
{
	struct account *account = this_cpu_ptr(&accounts);
	const struct receipt *receipt = &receipts[next->pid % RECEIPTS];
	u64 count, used, of_cpu;

	if (!account->active)
		return;
	count = counter_read_here(account->counter);
	used = spent_by_task(account, count);
	of_cpu = spent_by_cpu(account, count);
	if (used && previous->mm)
		receipts[previous->pid % RECEIPTS] = (struct receipt){ previous->pid, account->period_end, used };
	account->brought = receipt->thread == next->pid && receipt->period_end == account->period_end ? receipt->used : 0;
	account->count_at_switch = count;
	/* Unless one of the two has come from another CPU, the CPU's own spending decides, as it did before. */
	if (used > of_cpu || account->brought > of_cpu)
		review_here(account);
}

static struct probe switches = { "sched_switch", on_switch };

/* On x86 this is an NMI, in which almost nothing is allowed. */
static void on_overflow(struct perf_event *counter, struct perf_sample_data *sample, struct pt_regs *registers)
{
	struct account *account = this_cpu_ptr(&accounts);

	if (!READ_ONCE(account->active))
		return;
	/* A task in a system call might go to sleep with the hold pending, and keep the module from being unloaded. */
	WRITE_ONCE(account->culprit, user_mode(registers) ? current : NULL);
	irq_work_queue(&account->after_overflow);
}

static void after_overflow(struct irq_work *work)
{
	struct account *account = container_of(work, struct account, after_overflow);
	struct task_struct *culprit = xchg(&account->culprit, NULL);

	if (!account->active)
		return;
	account->overflows++;
	review_here(account);
	if (account->exhausted && culprit == current)
		hold_current_here();
}

static enum hrtimer_restart refill(struct hrtimer *timer)
{
	struct account *account = container_of(timer, struct account, refill);
	u64 periods, count, spent, earned;

	/* Suspending the machine moves timers to another CPU. */
	if (account != this_cpu_ptr(&accounts)) {
		note_fault(GENPROF_COUNTER_LOST);
		WRITE_ONCE(account->active, false);
		WRITE_ONCE(account->exhausted, false);
	}
	if (!account->active)
		return HRTIMER_NORESTART;
	periods = min_t(u64, hrtimer_forward_now(timer, ns_to_ktime(period_ns)), U16_MAX);
	account->period_end = hrtimer_get_expires(timer);
	count = counter_read_here(account->counter);
	spent = spent_by_cpu(account, count);
	/* Events that were within the budget when they happened are no debt, even if it has been lowered since. */
	earned = account->highest_in_period * periods;
	account->debt = spent > earned && !is_clock ? min(spent - earned, MOST_DEBT * account->budget) : 0;
	account->highest_in_period = account->budget;
	count_from(account, count);
	review_here(account);
	return HRTIMER_RESTART;
}

void regulator_set_budget_here(u64 budget)
{
	struct account *account = this_cpu_ptr(&accounts);

	if (!account->active || budget == account->budget)
		return;
	if (!account->budget)
		count_from(account, counter_read_here(account->counter));
	account->budget = budget;
	account->highest_in_period = max(account->highest_in_period, budget);
	review_here(account);
}

static void activate_here(void *unused)
{
	struct account *account = this_cpu_ptr(&accounts);

	/* Periods end together on all CPUs. */
	account->period_end = (div64_u64(ktime_get_ns(), period_ns) + 1) * period_ns;
	WRITE_ONCE(account->active, true);
	hrtimer_start(&account->refill, account->period_end, HRTIMER_MODE_ABS_PINNED_HARD);
}

static void deactivate_here(void *unused)
{
	struct account *account = this_cpu_ptr(&accounts);

	WRITE_ONCE(account->active, false);
	let_go(account);
}

static int add_cpu_account(int cpu, const struct genprof_event *event)
{
	struct account *account = per_cpu_ptr(&accounts, cpu);
	struct perf_event *counter = counter_open(event, cpu, on_overflow);

	if (IS_ERR(counter))
		return PTR_ERR(counter);
	*account = (struct account){ .counter = counter, .after_overflow = IRQ_WORK_INIT_HARD(after_overflow) };
	hrtimer_init(&account->refill, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
	account->refill.function = refill;
	cpus.numbers[cpus.count++] = cpu;
	smp_call_function_single(cpu, activate_here, NULL, true);
	return 0;
}

int regulator_start(const struct genprof_regulation *request)
{
	int error = 0;

	if (cpus.count)
		return -EBUSY;
	if (request->event.exclude_user || !request->event.exclude_kernel)
		return refuse(EINVAL, "the regulator counts in user mode only");
	period_ns = request->period_ns;
	is_clock = request->event.type == PERF_TYPE_SOFTWARE && request->event.config[0] <= PERF_COUNT_SW_TASK_CLOCK;
	for (int core = 0; core < request->cpus.count && !error; core++)
		error = add_cpu_account(request->cpus.numbers[core], &request->event);
	check_trace_callback_type_sched_switch(on_switch);
	if (!error && cpus.count > 1)
		error = probes_attach(&switches, 1);
	if (error)
		regulator_stop();
	return error;
}

/* Lets every task go. Unlike the rest of stopping, this waits for nothing but the CPUs. */
void regulator_halt(void)
{
	for (int core = 0; core < cpus.count; core++)
		smp_call_function_single(cpus.numbers[core], deactivate_here, NULL, true);
}

void regulator_stop(void)
{
	regulator_halt();
	probes_detach(&switches, 1);
	for (int core = 0; core < cpus.count; core++) {
		struct account *account = per_cpu_ptr(&accounts, cpus.numbers[core]);

		hrtimer_cancel(&account->refill);
		irq_work_sync(&account->after_overflow);
		perf_event_release_kernel(account->counter);
	}
	cpus.count = 0;
}

bool regulator_covers(int cpu)
{
	return per_cpu(accounts, cpu).active;
}

static void take_budget_here(void *budget)
{
	regulator_set_budget_here(*(u64 *)budget);
}

int regulator_set_budgets(const struct genprof_budgets *budgets)
{
	if (!cpus.count)
		return refuse(EINVAL, "no CPU is regulated");
	for (int core = 0; core < cpus.count; core++)
		if (budgets->events[core] < 1 || budgets->events[core] > GENPROF_MAX_BUDGET)
			return refuse(EINVAL, "a budget cannot be %llu events", budgets->events[core]);
	for (int core = 0; core < cpus.count; core++)
		smp_call_function_single(cpus.numbers[core], take_budget_here, (void *)&budgets->events[core], true);
	return 0;
}

static void report_here(void *answer)
{
	struct account *account = this_cpu_ptr(&accounts);

	*(struct genprof_usage *)answer = (struct genprof_usage){
		.budget = account->budget,
		.events = counter_read_here(account->counter),
		.overflows = account->overflows,
		.held_ns = account->held_ns + (account->held_since ? ktime_get_ns() - account->held_since : 0),
	};
}

void regulator_report(struct genprof_status *status)
{
	for (int core = 0; core < cpus.count; core++)
		smp_call_function_single(cpus.numbers[core], report_here, &status->cores[core], true);
}
