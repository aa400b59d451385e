// SPDX-License-Identifier: GPL-2.0
/*
 * Holding a task: it spins by itself, on its way back to user mode, until the regulator lets it go.
 *
 * A thread that spins in its place would have to outrank it, which none does under SCHED_DEADLINE, and the scheduler
 * would move the task to another CPU. A task that spins by itself looks busy under any policy, holds no lock, and can
 * be preempted and killed.
 */
#include "parts.h"

#include <linux/sched/signal.h>
#include <linux/task_work.h>

/* A slot is in use only until its task next runs. Memory cannot be allocated in an interrupt of PREEMPT_RT. */
#define SLOTS 256

static struct callback_head slots[SLOTS];
static DECLARE_BITMAP(slots_in_use, SLOTS);

/* The task may be moved while it waits, so it asks whichever CPU it is on. */
static bool must_wait(void)
{
	bool is_held;

	local_irq_disable();
	is_held = regulator_holds_here();
	local_irq_enable();
	return is_held && !fatal_signal_pending(current);
}

static void wait_for_budget(struct callback_head *slot)
{
	clear_bit_unlock(slot - slots, slots_in_use);
	while (must_wait()) {
		cpu_relax();
		cond_resched();
	}
	module_put(THIS_MODULE);
}

/* If no slot is free, the task is caught at a later overflow, and its CPU pays for the delay in the next period. */
void hold_current_here(void)
{
	for (int index = 0; index < SLOTS; index++) {
		if (test_and_set_bit_lock(index, slots_in_use))
			continue;
		init_task_work(&slots[index], wait_for_budget);
		/* This fails for a task that is exiting. Otherwise the work cannot run before this interrupt is over. */
		if (task_work_add(current, &slots[index], TWA_RESUME))
			clear_bit_unlock(index, slots_in_use);
		else
			__module_get(THIS_MODULE);
		return;
	}
}
