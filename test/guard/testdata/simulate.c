/*
 * simulate.c
 *		Runs statements with made-up times through the gate and the guard, as hooks/planner.c would.
 *
 * The arguments are the fields of Workload, in order.  It prints JSON.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "ledger/history.h"

#define PLANNING_MS 0.3

typedef struct Workload
{
	double		statements, runs, stock, ours, request;
	double		rare_share, rare_stock, rare_ours, rare_constants;
	double		noise, stalls, swap_at;
} Workload;

typedef struct Totals
{
	double		stock_ms, spent_ms;
	int			ever_reverted, reverted_by_20, reverted_at_end;
} Totals;

static double
disturbance(const Workload *w)
{
	double		normal = sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48());

	return exp(w->noise * normal) * (drand48() < w->stalls ? 30 : 1);
}

static PgsOrigin
plan(PgsHistory *history, PgsPlanning *planning, bool differ, double now)
{
	planning->key = (PgsCaseKey) {.our_shape = differ ? 2 : 1, .stock_shape = 1};
	planning->key.marked = pgs_is_marked(&history->marks, &planning->constants);
	if (history->calls == 0)
		return PGS_UNCOMPARED;
	if (!planning->key.marked && !pgs_may_request(&history->gate, false))
		return PGS_UNASKED;
	if (!differ)
		return PGS_AGREED;
	return pgs_take_turn(pgs_enter_case(&history->guard, planning->key, history->calls), now) == PGS_OUR_ARM ?
		PGS_CHANGED : PGS_WITHHELD;
}

static void
simulate(const Workload *w, Totals *totals)
{
	PgsHistory	history = {.gate.credit = PGS_FIRST_CREDIT};
	bool		ever_reverted = false;

	for (int i = 1; i <= w->runs; i++)
	{
		bool		rare = drand48() < w->rare_share;
		bool		swapped = w->swap_at > 0 && i > w->swap_at;
		double		stock = rare ? w->rare_stock : swapped ? w->ours : w->stock;
		double		ours = rare ? w->rare_ours : swapped ? w->stock : w->ours;
		double		factor = disturbance(w);
		PgsPlanning planning = {.stock_ms = PLANNING_MS};
		PgsRun		run = {0};

		planning.constants.hashes[0] = rare ? drand48() * w->rare_constants : 10000 + drand48() * 50000;
		planning.origin = plan(&history, &planning, ours > 0, totals->spent_ms);
		if (planning.origin != PGS_UNASKED)
			planning.overhead_ms = w->request * exp(w->noise * (drand48() - 0.5));
		run.ms = factor * (ours > 0 && (planning.origin == PGS_CHANGED || planning.origin == PGS_UNCOMPARED) ? ours : stock);
		pgs_begin_run(&history, &planning, totals->spent_ms);
		totals->spent_ms += PLANNING_MS + planning.overhead_ms + run.ms;
		totals->stock_ms += PLANNING_MS + factor * stock;
		pgs_record_run(&history, &planning, &run, totals->spent_ms);

		ever_reverted |= pgs_withholds_any(&history.guard);
		totals->reverted_by_20 += i == 20 && pgs_verdict(&history) == PGS_REVERTED;
	}
	totals->ever_reverted += ever_reverted;
	totals->reverted_at_end += pgs_withholds_any(&history.guard);
}

int
main(int argc, char **argv)
{
	Workload	w;
	Totals		totals = {0};
	double	   *fields[] = {&w.statements, &w.runs, &w.stock, &w.ours, &w.request, &w.rare_share, &w.rare_stock,
		&w.rare_ours, &w.rare_constants, &w.noise, &w.stalls, &w.swap_at};

	if (argc != 1 + sizeof(fields) / sizeof(*fields))
		return 2;
	for (int i = 1; i < argc; i++)
		*fields[i - 1] = atof(argv[i]);
	w.statements = floor(w.statements);

	srand48(1);
	for (int i = 0; i < w.statements; i++)
		simulate(&w, &totals);
	printf("{\"EverReverted\": %g, \"RevertedBy20\": %g, \"RevertedAtEnd\": %g, \"OfStock\": %g}\n",
		   totals.ever_reverted / w.statements, totals.reverted_by_20 / w.statements,
		   totals.reverted_at_end / w.statements, totals.spent_ms / totals.stock_ms);
	return 0;
}
