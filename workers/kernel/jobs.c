// SPDX-License-Identifier: GPL-2.0
/* Which task's job each process belongs to. Threads share their process's entry. */
#include "parts.h"

#include <linux/hashtable.h>

/* The entries are set aside beforehand, because a probe of fork may not allocate. */
#define MOST_PROCESSES 4096

struct member {
	struct hlist_node by_process;
	/* In its task's list, or else among the unused entries. */
	struct list_head by_task;
	pid_t process;
	int task;
};

static struct member members[MOST_PROCESSES];
static struct list_head members_of[GENPROF_MAX_TASKS];
static LIST_HEAD(unused);
static DEFINE_HASHTABLE(processes, 8);

void jobs_reset(void)
{
	hash_init(processes);
	INIT_LIST_HEAD(&unused);
	for (int task = 0; task < GENPROF_MAX_TASKS; task++)
		INIT_LIST_HEAD(&members_of[task]);
	for (int index = 0; index < MOST_PROCESSES; index++)
		list_add(&members[index].by_task, &unused);
}

static struct member *find(pid_t process)
{
	struct member *member;

	hash_for_each_possible(processes, member, by_process, process)
		if (member->process == process)
			return member;
	return NULL;
}

static void remove_member(struct member *member)
{
	hash_del(&member->by_process);
	list_move(&member->by_task, &unused);
}

void jobs_add_process(pid_t process, int task)
{
	struct member *member = list_first_entry_or_null(&unused, struct member, by_task);

	if (!member) {
		note_fault(GENPROF_TOO_MANY_PROCESSES);
		return;
	}
	member->process = process;
	member->task = task;
	list_move(&member->by_task, &members_of[task]);
	hash_add(processes, &member->by_process, process);
}

int jobs_task_of(pid_t process)
{
	struct member *member = find(process);

	return member ? member->task : NONE;
}

void jobs_remove_process(pid_t process)
{
	struct member *member = find(process);

	if (member)
		remove_member(member);
}

void jobs_remove_task(int task)
{
	struct member *member, *next;

	list_for_each_entry_safe(member, next, &members_of[task], by_task)
		remove_member(member);
}
