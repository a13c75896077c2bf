/*
 * unique_keys.c
 *		Recognizing lookups by unique key.
 *
 * A table is found by key if each column of one of its unique keys equals a
 * constant, a parameter or a column of such a table.  PostgreSQL gets such
 * joins right, and they are the ones that cannot afford a round trip.  A wrong
 * verdict costs only time or an estimate, so operators are not examined.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "nodes/nodeFuncs.h"
#include "utils/relcache.h"

#include "describe/unique_keys.h"

static Bitmapset *
add_column(Bitmapset *columns, const RelOptInfo *rel, Node *expr)
{
	while (IsA(expr, RelabelType))
		expr = (Node *) ((RelabelType *) expr)->arg;
	if (IsA(expr, Var) && ((Var *) expr)->varno == rel->relid)
		return bms_add_member(columns, ((Var *) expr)->varattno - FirstLowInvalidHeapAttributeNumber);
	return columns;
}

static Bitmapset *
add_fixed_by_clauses(Bitmapset *columns, const PgsLevel *level, const RelOptInfo *rel, List *clauses, PgsSet found)
{
	ListCell   *cell;

	foreach(cell, clauses)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);

		if (clause->mergeopfamilies == NIL)
			continue;
		if (PGS_WITHIN(pgs_set_of(level, clause->right_relids), found))
			columns = add_column(columns, rel, get_leftop(clause->clause));
		if (PGS_WITHIN(pgs_set_of(level, clause->left_relids), found))
			columns = add_column(columns, rel, get_rightop(clause->clause));
	}
	return columns;
}

static bool
class_is_fixed(const PgsLevel *level, const EquivalenceClass *class, PgsSet found)
{
	ListCell   *cell;

	foreach(cell, class->ec_members)
	{
		EquivalenceMember *member = lfirst(cell);

		if (!member->em_is_child && PGS_WITHIN(pgs_set_of(level, member->em_relids), found))
			return true;
	}
	return false;
}

/* The columns of rel that have one value, given the members found so far. */
static Bitmapset *
fixed_columns(const PgsLevel *level, const RelOptInfo *rel, PgsSet found)
{
	Bitmapset  *columns = add_fixed_by_clauses(NULL, level, rel, rel->baserestrictinfo, found);
	int			i = -1;

	if (found == 0)
		return columns;
	while ((i = bms_next_member(rel->eclass_indexes, i)) >= 0)
	{
		EquivalenceClass *class = list_nth(level->root->eq_classes, i);
		ListCell   *cell;

		if (class_is_fixed(level, class, found))
			foreach(cell, class->ec_members)
				columns = add_column(columns, rel, (Node *) ((EquivalenceMember *) lfirst(cell))->em_expr);
	}
	return add_fixed_by_clauses(columns, level, rel, rel->joininfo, found);
}

static bool
covers_unique_index(const RelOptInfo *rel, const Bitmapset *columns)
{
	ListCell   *cell;

	foreach(cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);
		bool		covered = index->unique && (index->indpred == NIL || index->predOK);

		for (int i = 0; covered && i < index->nkeycolumns; i++)
			covered = index->indexkeys[i] != 0 &&
				bms_is_member(index->indexkeys[i] - FirstLowInvalidHeapAttributeNumber, columns);
		if (covered)
			return true;
	}
	return false;
}

/* The planner does not list the indexes of a partitioned table in every version. */
static bool
covers_primary_key(Oid table, const Bitmapset *columns)
{
	Relation	relation = table_open(table, NoLock);
	Bitmapset  *key = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_PRIMARY_KEY);

	table_close(relation, NoLock);
	return key != NULL && bms_is_subset(key, columns);
}

static bool
is_found_by_key(const PgsLevel *level, const PgsMember *member, PgsSet found)
{
	Bitmapset  *columns;

	if (member->rte->rtekind != RTE_RELATION || (columns = fixed_columns(level, member->rel, found)) == NULL)
		return false;
	return covers_unique_index(member->rel, columns) ||
		(member->rte->inh && covers_primary_key(member->rte->relid, columns));
}

PgsSet
pgs_found_by_key(const PgsLevel *level, PgsSet found)
{
	PgsSet		before;

	do
	{
		before = found;
		for (int i = 0; i < level->nmembers; i++)
			if (!(found & PGS_ONLY(i)) && is_found_by_key(level, &level->members[i], found))
				found |= PGS_ONLY(i);
	} while (found != before);
	return found;
}
