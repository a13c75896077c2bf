/*
 * compat.h
 *		What differs between PostgreSQL 15 to 19, apart from the join hooks.
 */
#ifndef PGSKETCH_COMPAT_H
#define PGSKETCH_COMPAT_H

#include "access/stratnum.h"
#include "access/sysattr.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_publication.h"
#include "commands/explain.h"
#include "executor/executor.h"
#include "nodes/pathnodes.h"
#include "optimizer/appendinfo.h"
#include "optimizer/cost.h"
#include "optimizer/planner.h"
#include "parser/parser.h"
#include "pgstat.h"
#include "storage/lwlock.h"
#include "tcop/tcopprot.h"
#include "utils/acl.h"
#include "utils/date.h"
#include "utils/pg_locale.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 200000
#error "pgsketch needs PostgreSQL 15 to 19"
#endif

#if PG_VERSION_NUM >= 160000
#include "nodes/queryjumble.h"
#include "varatt.h"
#else
#include "utils/queryjumble.h"
#endif
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#if PG_VERSION_NUM >= 190000
#include "nodes/miscnodes.h"
#endif

/* The planner's last parameter, with its comma, where it has one. */
#if PG_VERSION_NUM >= 190000
#define PGS_EXPLAIN_PARAMETER(name) , ExplainState *name
#define PGS_EXPLAIN_ARGUMENT(value) , value
#else
#define PGS_EXPLAIN_PARAMETER(name)
#define PGS_EXPLAIN_ARGUMENT(value)
#endif

/* Likewise ExecutorRun's. */
#if PG_VERSION_NUM >= 180000
#define PGS_ONCE_PARAMETER(name)
#define PGS_ONCE_ARGUMENT(value)
#else
#define PGS_ONCE_PARAMETER(name) , bool name
#define PGS_ONCE_ARGUMENT(value) , value
#endif

#if PG_VERSION_NUM >= 170000
#define PGS_TRANSACTION_TIMEOUT TRANSACTION_TIMEOUT
#else
#define PGS_TRANSACTION_TIMEOUT STATEMENT_TIMEOUT
#endif

/* Sets the query's ID. */
static inline void
pgs_jumble(Query *query, const char *source)
{
#if PG_VERSION_NUM >= 160000
	JumbleQuery(query);
#else
	JumbleQuery(query, source);
#endif
}

/* Does a backslash escape a quote in an ordinary string? */
static inline bool
pgs_strings_have_escapes(void)
{
#if PG_VERSION_NUM >= 190000
	return false;
#else
	return !standard_conforming_strings;
#endif
}

/* The relid that stands for an outer join's result, or 0. */
static inline Index
pgs_outer_join_relid(const SpecialJoinInfo *join)
{
#if PG_VERSION_NUM >= 160000
	return join->ojrelid;
#else
	return 0;
#endif
}

/* Is this a second copy of a clause, made for another order of outer joins? */
static inline bool
pgs_is_clone(const RestrictInfo *clause)
{
#if PG_VERSION_NUM >= 160000
	return clause->is_clone;
#else
	return false;
#endif
}

/* Rewrites clauses on a partitioned table in terms of one of its leaves. */
static inline List *
pgs_translate_to_leaf(PlannerInfo *root, List *clauses, RelOptInfo *leaf, RelOptInfo *top)
{
#if PG_VERSION_NUM >= 160000
	return (List *) adjust_appendrel_attrs_multilevel(root, (Node *) clauses, leaf, top);
#else
	return (List *) adjust_appendrel_attrs_multilevel(root, (Node *) clauses, leaf->relids, top->relids);
#endif
}

static inline bool
pgs_may_use_schema(Oid schema, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(NamespaceRelationId, schema, role, ACL_USAGE) == ACLCHECK_OK;
#else
	return pg_namespace_aclcheck(schema, role, ACL_USAGE) == ACLCHECK_OK;
#endif
}

static inline Oid
pgs_counted_table(const PgStat_TableStatus *counts)
{
#if PG_VERSION_NUM >= 160000
	return counts->id;
#else
	return counts->t_id;
#endif
}

/* Throws unless the current role may run the plan. */
static inline void
pgs_check_plan_privileges(PlannedStmt *plan)
{
#if PG_VERSION_NUM >= 160000
	ExecCheckPermissions(plan->rtable, plan->permInfos, true);
#else
	ExecCheckRTPerms(plan->rtable, true);
#endif
}

/* Might a plan read a column of one of its tables?  Column 0 is the whole row. */
static inline bool
pgs_may_read_column(const PlannedStmt *plan, const RangeTblEntry *rte, AttrNumber column)
{
#if PG_VERSION_NUM >= 160000
	/* The columns are not recorded for a partition. */
	return rte->perminfoindex == 0 ||
		bms_is_member(column - FirstLowInvalidHeapAttributeNumber,
					  list_nth_node(RTEPermissionInfo, plan->permInfos, rte->perminfoindex - 1)->selectedCols);
#else
	return bms_is_member(column - FirstLowInvalidHeapAttributeNumber, rte->selectedCols);
#endif
}

static inline bool
pgs_collation_is_bytewise(Oid collation)
{
#if PG_VERSION_NUM >= 180000
	return pg_newlocale_from_collation(collation)->collate_is_c;
#else
	return lc_collate_is_c(collation);
#endif
}

/* Is this a partial aggregation of a scan or join?  It has their relids, but not their rows. */
static inline bool
pgs_is_grouped(const RelOptInfo *rel)
{
#if PG_VERSION_NUM >= 190000
	return IS_GROUPED_REL(rel);
#else
	return false;
#endif
}

/* The rows of a semi join's side once made unique.  From 19 on that side is a relation of its own. */
static inline double
pgs_unique_rows(const RelOptInfo *rel)
{
#if PG_VERSION_NUM >= 190000
	return rel->rows;
#else
	return rel->cheapest_unique_path->rows;
#endif
}

static inline bool
pgs_is_descending(const PathKey *key)
{
#if PG_VERSION_NUM >= 180000
	return key->pk_cmptype == COMPARE_GT;
#else
	return key->pk_strategy == BTGreaterStrategyNumber;
#endif
}

/* Keeps a join from getting nested loops, until pgs_restore_loops is given the result. */
typedef uint64 PgsLoopSwitch;

static inline PgsLoopSwitch
pgs_forbid_loops(RelOptInfo *joinrel)
{
#if PG_VERSION_NUM >= 190000
	PgsLoopSwitch before = joinrel->pgs_mask;

	joinrel->pgs_mask &= ~PGS_NESTLOOP_ANY;
#else
	PgsLoopSwitch before = enable_nestloop;

	enable_nestloop = false;
#endif
	return before;
}

static inline void
pgs_restore_loops(RelOptInfo *joinrel, PgsLoopSwitch before)
{
#if PG_VERSION_NUM >= 190000
	joinrel->pgs_mask = before;
#else
	enable_nestloop = before;
#endif
}

/* Reads a date or a timestamp in the session's time zone.  Returns false if it is then out of range. */
static inline bool
pgs_to_timestamptz(Datum value, bool is_date, TimestampTz *result)
{
#if PG_VERSION_NUM >= 190000
	ErrorSaveContext errors = {T_ErrorSaveContext};

	*result = is_date ? date2timestamptz_safe(DatumGetDateADT(value), (Node *) &errors) :
		timestamp2timestamptz_safe(DatumGetTimestamp(value), (Node *) &errors);
	return !errors.error_occurred;
#else
	int			overflow = 0;

	*result = is_date ? date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow) :
		timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow);
	return overflow == 0;
#endif
}

/* The tables that a publication lists. */
static inline List *
pgs_publication_tables(Oid publication)
{
#if PG_VERSION_NUM >= 190000
	return GetIncludedPublicationRelations(publication, PUBLICATION_PART_ROOT);
#else
	return GetPublicationRelations(publication, PUBLICATION_PART_ROOT);
#endif
}

/* Before 19 each backend has to name a kind of lock for itself. */
static inline int
pgs_new_tranche(const char *name)
{
#if PG_VERSION_NUM >= 190000
	return LWLockNewTrancheId(name);
#else
	return LWLockNewTrancheId();
#endif
}

static inline void
pgs_name_tranche(int tranche, const char *name)
{
#if PG_VERSION_NUM < 190000
	LWLockRegisterTranche(tranche, name);
#endif
}

/* What EXPLAIN does without a hook.  Before 17 the server does not export it. */
static inline void
pgs_standard_explain(Query *query, int options, IntoClause *into, ExplainState *es,
					 const char *source, ParamListInfo params, QueryEnvironment *environment)
{
#if PG_VERSION_NUM >= 170000
	standard_ExplainOneQuery(query, options, into, es, source, params, environment);
#else
	BufferUsage before = pgBufferUsage;
	BufferUsage used = {0};
	instr_time	started;
	instr_time	took;
	PlannedStmt *plan;

	INSTR_TIME_SET_CURRENT(started);
	plan = pg_plan_query(query, source, options, params);
	INSTR_TIME_SET_CURRENT(took);
	INSTR_TIME_SUBTRACT(took, started);
	BufferUsageAccumDiff(&used, &pgBufferUsage, &before);
	ExplainOnePlan(plan, into, es, source, params, environment, &took, es->buffers ? &used : NULL);
#endif
}

#endif							/* PGSKETCH_COMPAT_H */
