/*
 * plans.c
 *		pgsketch.plans.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "common/compat.h"
#include "ledger/plan_pairs.h"

PG_FUNCTION_INFO_V1(pgsketch_plan_nodes);

static const char *
name_of(Oid relation)
{
	const char *name = get_rel_name(relation);

	return name ? name : "(dropped)";
}

static Datum
label_of(const PgsOutlineNode *node)
{
	const char *table = OidIsValid(node->table) ? name_of(node->table) : "";
	StringInfoData label;

	initStringInfo(&label);
	appendStringInfo(&label, "%s%s", node->subplan ? "SubPlan: " : "", node->kind);
	if (OidIsValid(node->index))
		appendStringInfo(&label, " using %s", name_of(node->index));
	if (node->alias[0] != '\0')
		appendStringInfo(&label, " on%s%s", table[0] ? " " : "", table);
	/* An alias that is the table's name may have been cut short. */
	if (strncmp(table, node->alias, sizeof(node->alias) - 1) != 0 && pg_verifymbstr(node->alias, strlen(node->alias), true))
		appendStringInfo(&label, " %s", node->alias);
	return CStringGetTextDatum(label.data);
}

static void
report_plan(ReturnSetInfo *result, const PgsPlanPair *pair, PgsArm arm)
{
	const PgsOutline *outline = &pair->plans[arm];

	for (int i = 0; i < outline->count + outline->cut; i++)
	{
		static const PgsOutlineNode rest = {.kind = "(more nodes)"};
		const PgsOutlineNode *node = i < outline->count ? &outline->nodes[i] : &rest;
		bool		uncounted = node == &rest || !outline->counted;
		Datum		values[] = {
			Int64GetDatum((int64) pair->key.query_id), ObjectIdGetDatum(pair->key.role),
			CStringGetTextDatum(arm == PGS_OUR_ARM ? "pgsketch" : "stock"), Int32GetDatum(i + 1), Int32GetDatum(node->depth),
			label_of(node), Float8GetDatum(node->planned_rows), Float8GetDatum(node->actual_rows), Float8GetDatum(node->loops),
		};
		bool		nulls[] = {false, false, false, false, false, false, node == &rest, uncounted || node->loops == 0, uncounted};

		tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	}
}

static bool
may_see(const PgsPlanPair *pair)
{
	return has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) ||
		(has_privs_of_role(GetUserId(), pair->key.role) && !pair->row_security);
}

Datum
pgsketch_plan_nodes(PG_FUNCTION_ARGS)
{
	PgsPlanPair *pair = palloc(sizeof(PgsPlanPair));

	InitMaterializedSRF(fcinfo, 0);
	for (int slot = 0; slot < PGS_PAIRS; slot++)
	{
		if (!pgs_copy_pair(slot, pair) || pair->key.database != MyDatabaseId || !may_see(pair))
			continue;
		report_plan((ReturnSetInfo *) fcinfo->resultinfo, pair, PGS_STOCK_ARM);
		report_plan((ReturnSetInfo *) fcinfo->resultinfo, pair, PGS_OUR_ARM);
	}
	return (Datum) 0;
}
