// SPDX-License-Identifier: GPL-2.0
/* Attaches functions to the scheduler's tracepoints. Those are not exported, so they are found by name. */
#include "parts.h"

#include <linux/tracepoint.h>

static void find_tracepoint(struct tracepoint *tracepoint, void *argument)
{
	struct probe *probe = argument;

	if (!strcmp(tracepoint->name, probe->name))
		probe->attached_to = tracepoint;
}

/* The caller detaches the probes, whether or not this succeeds. */
int probes_attach(struct probe *probes, int count)
{
	for (struct probe *probe = probes; probe < probes + count; probe++) {
		for_each_kernel_tracepoint(find_tracepoint, probe);
		if (!probe->attached_to || tracepoint_probe_register(probe->attached_to, probe->function, NULL)) {
			probe->attached_to = NULL;
			return refuse(ENODEV, "cannot attach to the tracepoint %s", probe->name);
		}
	}
	return 0;
}

/*
 * A function may still be running afterwards, and must cope with that. Waiting for it would take a grace period of
 * RCU, which real-time tasks can put off for as long as they run. Only unloading waits.
 */
void probes_detach(struct probe *probes, int count)
{
	for (struct probe *probe = probes; probe < probes + count && probe->attached_to; probe++) {
		tracepoint_probe_unregister(probe->attached_to, probe->function, NULL);
		probe->attached_to = NULL;
	}
}
