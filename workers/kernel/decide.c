// SPDX-License-Identifier: GPL-2.0
/*
 * Divides two resources among the busy cores so that their rates add up to the most. experiments/scheduling/dna.py
 * explains the search, and a property test holds this file to the same decisions.
 */
#include "decide.h"

#define SWEEPS 2
/* After the first sweep, the search ends once it has tried this many splits for each cell of a phase. */
#define EFFORT 3

int genprof_phase(const struct genprof_tables *tables, uint32_t program, uint64_t progress)
{
	uint32_t first = tables->first_phases[program], last = tables->first_phases[program + 1] - 1;

	while (first < last) {
		uint32_t middle = (first + last) / 2;

		if (tables->ends[middle] <= progress)
			first = middle + 1;
		else
			last = middle;
	}
	return first;
}

/* Two cores pool their units and take the best split. Returns whether it beats the one that they had. */
static int trade(struct genprof_share *one, struct genprof_share *other, int stride)
{
	int rows = one->row + other->row, columns = one->column + other->column;
	uint32_t before = one->rates[one->row * stride + one->column] + other->rates[other->row * stride + other->column];
	uint32_t best = before;
	int best_row = one->row, best_column = one->column;

	for (int row = 0; row <= rows; row++) {
		const uint32_t *taken = one->rates + row * stride;
		const uint32_t *left = other->rates + (rows - row) * stride;

		for (int column = 0; column <= columns; column++) {
			uint32_t total = taken[column] + left[columns - column];

			if (total > best) {
				best = total;
				best_row = row;
				best_column = column;
			}
		}
	}
	one->row = best_row;
	one->column = best_column;
	other->row = rows - best_row;
	other->column = columns - best_column;
	return best > before;
}

static void divide(const struct genprof_tables *tables, struct genprof_share *shares, int count)
{
	int stride = tables->spare_columns + 1, pairs = count * (count - 1) / 2;
	int effort = EFFORT * (tables->spare_rows + 1) * stride, settled = 0;

	for (int slot = 0; slot < count; slot++) {
		shares[slot].row = (tables->spare_rows + slot) / count;
		shares[slot].column = (tables->spare_columns + slot) / count;
	}
	for (int sweep = 0; sweep < SWEEPS; sweep++) {
		/* Pairs with the same exclusive-or are disjoint, so units spread as they do in a tournament. */
		for (int distance = 1; distance < 2 * count; distance++) {
			for (int slot = 0; slot < count; slot++) {
				int partner = slot ^ distance;
				struct genprof_share *one, *other;

				if (partner < slot || partner >= count)
					continue;
				one = &shares[slot];
				other = &shares[partner];
				effort -= (one->row + other->row + 1) * (one->column + other->column + 1);
				if (effort < 0 && sweep > 0)
					return;
				settled = trade(one, other, stride) ? 1 : settled + 1;
				if (settled == pairs)
					return;
			}
		}
	}
}

void genprof_decide(const struct genprof_tables *tables, int cores, const int *phases, struct genprof_share *shares,
		    uint32_t *contexts)
{
	int stride = tables->spare_columns + 1, cells = (tables->spare_rows + 1) * stride, busy = 0;

	for (int core = 0; core < cores; core++)
		if (phases[core] != GENPROF_IDLE)
			shares[busy++].rates = tables->rates + phases[core] * cells;
	divide(tables, shares, busy);
	for (int core = 0; core < cores; core++) {
		contexts[core] = tables->idle_context;
		if (phases[core] != GENPROF_IDLE) {
			contexts[core] = tables->choices[phases[core] * cells + shares->row * stride + shares->column];
			shares++;
		}
	}
}
