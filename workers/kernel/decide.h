/* SPDX-License-Identifier: GPL-2.0 */
/* DNA's decision. It needs nothing from the kernel, so tests and benchmarks compile it as an ordinary library. */
#ifndef GENPROF_DECIDE_H
#define GENPROF_DECIDE_H

#ifdef __KERNEL__
#include <linux/types.h>
#else
#include <stdint.h>
#endif

#define GENPROF_IDLE (-1)

/* The arrays are those of struct genprof_dna. */
struct genprof_tables {
	const uint32_t *first_phases;
	const uint64_t *ends;
	const uint32_t *rates;
	const uint32_t *choices;
	int spare_rows;
	int spare_columns;
	uint32_t idle_context;
};

/* Working space for one core: its phase's rates, and the spare units that it has so far. */
struct genprof_share {
	const uint32_t *rates;
	int row;
	int column;
};

/* The phase of a job whose counter has reached progress. A program's last phase never ends. */
int genprof_phase(const struct genprof_tables *tables, uint32_t program, uint64_t progress);

/* Fills in each core's context, given each core's phase or GENPROF_IDLE. All three arrays have an entry a core. */
void genprof_decide(const struct genprof_tables *tables, int cores, const int *phases, struct genprof_share *shares,
		    uint32_t *contexts);

#endif
