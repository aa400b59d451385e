// SPDX-License-Identifier: GPL-2.0
/* Copies the allocation tables from user space, and checks the copy so that a decision needs no checks of its own. */
#include "parts.h"

#include <linux/slab.h>
#include <linux/string.h>

static u64 count_cells(const struct genprof_dna *request)
{
	return (u64)request->phase_count * (request->spare_rows + 1) * (request->spare_columns + 1);
}

static int check_sizes(const struct genprof_dna *request)
{
	if (request->spare_rows > GENPROF_MAX_SPARE || request->spare_columns > GENPROF_MAX_SPARE)
		return refuse(EINVAL, "a resource can have at most %d spare units", GENPROF_MAX_SPARE);
	if (request->program_count < 1 || request->program_count > request->phase_count)
		return refuse(EINVAL, "the tables need a program, and each program a phase");
	if (count_cells(request) > GENPROF_MAX_CELLS || request->context_count > GENPROF_MAX_CONTEXTS)
		return refuse(E2BIG, "the tables can have %d cells and %d contexts", GENPROF_MAX_CELLS, GENPROF_MAX_CONTEXTS);
	if (request->idle_context >= request->context_count)
		return refuse(EINVAL, "the idle context does not exist");
	return 0;
}

static int check_phases(const struct genprof_tables *tables, const struct genprof_dna *request)
{
	const u32 *first = tables->first_phases;

	if (first[0] != 0 || first[request->program_count] != request->phase_count)
		return refuse(EINVAL, "the programs do not cover the phases");
	for (u32 program = 0; program < request->program_count; program++) {
		if (first[program + 1] <= first[program] || first[program + 1] > request->phase_count)
			return refuse(EINVAL, "program %u has no phases of its own", program);
		for (u32 phase = first[program] + 1; phase + 1 < first[program + 1]; phase++)
			if (tables->ends[phase] < tables->ends[phase - 1])
				return refuse(EINVAL, "phase %u ends before the one before it", phase);
	}
	return 0;
}

static int check_cells(const struct genprof_tables *tables, const struct genprof_dna *request)
{
	u64 cells = count_cells(request);

	for (u64 cell = 0; cell < cells; cell++)
		if (tables->rates[cell] > GENPROF_MAX_RATE || tables->choices[cell] >= request->context_count)
			return refuse(EINVAL, "cell %llu has too high a rate, or a context that does not exist", cell);
	return 0;
}

static int check_contexts(struct checked_tables *tables, const struct genprof_dna *request)
{
	tables->budgets = tables->contexts[0].budget;
	tables->ways = tables->contexts[0].ways;
	tables->kilohertz = tables->contexts[0].kilohertz;
	for (u32 index = 0; index < request->context_count; index++) {
		const struct genprof_context *context = &tables->contexts[index];

		if (!!context->budget != tables->budgets || !!context->ways != tables->ways ||
		    !!context->kilohertz != tables->kilohertz)
			return refuse(EINVAL, "context %u sets other resources than the first does", index);
		if (context->budget > GENPROF_MAX_BUDGET)
			return refuse(EINVAL, "context %u has too large a budget", index);
		if (tables->ways && (context->ways < request->fewest_ways || context->ways > request->cache_ways))
			return refuse(EINVAL, "context %u has %u ways", index, context->ways);
	}
	return 0;
}

/* Does nothing once an earlier copy has failed. */
static void *copy_array(u64 address, u64 count, size_t size, int *error)
{
	void *copy = *error ? NULL : vmemdup_user(u64_to_user_ptr(address), count * size);

	if (!IS_ERR(copy))
		return copy;
	*error = PTR_ERR(copy);
	return NULL;
}

/* The caller frees the tables, whether or not this succeeds. */
int tables_copy(struct checked_tables *tables, const struct genprof_dna *request)
{
	struct genprof_tables *decision = &tables->decision;
	int error = check_sizes(request);

	decision->first_phases = copy_array(request->first_phases, request->program_count + 1, sizeof(u32), &error);
	decision->ends = copy_array(request->ends, request->phase_count, sizeof(u64), &error);
	decision->rates = copy_array(request->rates, count_cells(request), sizeof(u32), &error);
	decision->choices = copy_array(request->choices, count_cells(request), sizeof(u32), &error);
	tables->contexts = copy_array(request->contexts, request->context_count, sizeof(*tables->contexts), &error);
	decision->spare_rows = request->spare_rows;
	decision->spare_columns = request->spare_columns;
	decision->idle_context = request->idle_context;
	tables->programs = request->program_count;
	return error ?: check_phases(decision, request) ?: check_cells(decision, request) ?: check_contexts(tables, request);
}

void tables_free(struct checked_tables *tables)
{
	kvfree(tables->decision.first_phases);
	kvfree(tables->decision.ends);
	kvfree(tables->decision.rates);
	kvfree(tables->decision.choices);
	kvfree(tables->contexts);
	memset(tables, 0, sizeof(*tables));
}
