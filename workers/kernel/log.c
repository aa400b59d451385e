// SPDX-License-Identifier: GPL-2.0
/* The log of decisions: a ring with one writer at a time, which holds DNA's lock, and one reader. */
#include "parts.h"

#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#define MOST_BYTES (128 << 20)

static s64 *ring;
static int cores, row_words;
static unsigned long capacity, written, taken;

int log_start(u32 rows, int core_count)
{
	cores = core_count;
	row_words = GENPROF_LOG_TIMES + 3 * cores;
	if (rows < 1 || (u64)rows * row_words * sizeof(*ring) > MOST_BYTES)
		return refuse(EINVAL, "the log cannot have %u rows", rows);
	capacity = rows;
	written = 0;
	taken = 0;
	ring = vmalloc(capacity * row_words * sizeof(*ring));
	return ring ? 0 : -ENOMEM;
}

void log_stop(void)
{
	vfree(ring);
	ring = NULL;
}

static s64 *row_at(unsigned long number)
{
	return ring + number % capacity * row_words;
}

void log_append(const s64 *times, const int *tasks, const int *phases, const u32 *contexts)
{
	s64 *row = row_at(written);

	/* Pairs with the reader's release: it has finished with every row before this one. */
	if (written - smp_load_acquire(&taken) == capacity) {
		note_fault(GENPROF_LOG_FULL);
		return;
	}
	memcpy(row, times, GENPROF_LOG_TIMES * sizeof(*row));
	row += GENPROF_LOG_TIMES;
	for (int core = 0; core < cores; core++) {
		row[core] = tasks[core];
		row[cores + core] = phases[core];
		row[2 * cores + core] = contexts[core];
	}
	/* The reader must not see the row before it is whole. */
	smp_store_release(&written, written + 1);
}

ssize_t log_read(char __user *buffer, size_t size)
{
	size_t row_bytes = row_words * sizeof(*ring), done = 0;

	if (!ring || size < row_bytes)
		return -EINVAL;
	while (size - done >= row_bytes && taken != smp_load_acquire(&written)) {
		if (copy_to_user(buffer + done, row_at(taken), row_bytes))
			return done ?: -EFAULT;
		smp_store_release(&taken, taken + 1);
		done += row_bytes;
	}
	return done;
}
