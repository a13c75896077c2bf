/*
 * choice.c
 *		Which scans and joins are probed.
 *
 * A probe is for what the sidecar cannot count: a clause that it is not sent,
 * and an input that it does not hold.  Where few rows of a followed table pass,
 * their keys go to the sidecar as one more filter, and it counts all the joins
 * of that table.  Any other join is probed by itself, the smallest first.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_class.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/relcache.h"

#include "common/access.h"
#include "common/settings.h"
#include "describe/baserel.h"
#include "describe/comparison.h"
#include "describe/spell.h"
#include "link/types.h"
#include "probe/choice.h"
#include "probe/count.h"
#include "probe/sandbox.h"

/* Looks at a level's tables, and at those of the sub-selects in its FROM clause. */
static bool
reads_followed_table(const PlannerInfo *root)
{
	for (int relid = 1; relid < root->simple_rel_array_size; relid++)
	{
		const RelOptInfo *rel = root->simple_rel_array[relid];

		if (rel != NULL && (rel->subroot ? reads_followed_table(rel->subroot) :
							rel->rtekind == RTE_RELATION && pgs_is_followed(root->simple_rte_array[relid]->relid)))
			return true;
	}
	return false;
}

/* A statement that has nothing to do with followed tables, as on the catalogs, is left alone. */
static bool
concerns_followed_table(const PgsLevel *level)
{
	ListCell   *cell;

	if (level->nasked > 0 || (level->nmembers == 1 && level->members[0].rte->rtekind != RTE_RELATION))
		return level->nasked > 0;
	foreach(cell, level->root->glob->subroots)
		if (lfirst(cell) != NULL && reads_followed_table(lfirst(cell)))
			return true;
	return reads_followed_table(level->root);
}

bool
pgs_level_may_probe(const PgsLevel *level)
{
	return !level->replayed && pgsketch_estimator == PGS_ESTIMATOR_AUTO && level->statement->purpose != PGS_TO_DESCRIBE &&
		level->found_by_key != PGS_ALL(level) && concerns_followed_table(level);
}

static const PgsProbe *
probe(PgsLevel *level, PgsSet set, const PgsKeyColumn *key)
{
	const char *obstacle = pgs_sandbox_obstacle();
	PgsProbe   *result;

	if (obstacle == NULL)
		result = pgs_count(level, set, key);
	else
	{
		result = MemoryContextAllocZero(level->context, sizeof(PgsProbe));
		result->failure = obstacle;
	}
	pgs_map_put(level->probes, set, result);
	return result;
}

/* Finds a primary key of one column that both the role and the sidecar can read. */
static bool
find_key(const PgsLevel *level, const PgsMember *member, PgsKeyColumn *key, PgsOperand *column)
{
	Oid			table = member->rte->relid;
	Relation	relation = table_open(table, NoLock);
	Bitmapset  *columns = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_PRIMARY_KEY);
	Var			var = {.xpr.type = T_Var, .varno = member->rel->relid};
	int			only;

	table_close(relation, NoLock);
	/* An inheritance parent's key does not cover its children. */
	if ((member->rte->inh && member->rte->relkind != RELKIND_PARTITIONED_TABLE) ||
		!bms_get_singleton_member(columns, &only) || !pgs_may_select(table, columns))
		return false;
	var.varattno = only + FirstLowInvalidHeapAttributeNumber;
	get_atttypetypmodcoll(table, var.varattno, &var.vartype, &var.vartypmod, &var.varcollid);
	if (!pgs_as_operand(level, (Node *) &var, column))
		return false;
	*key = (PgsKeyColumn) {psprintf("r%u.%s", member->rel->relid, quote_identifier(get_attname(table, var.varattno, false))), column->type};
	return true;
}

/* Did the sidecar guess at a filter that it was sent, as for a column that it does not keep? */
static bool
sidecar_guessed(const PgsLevel *level, const PgsMember *member)
{
	return ((const PgsPlan *) pgs_map_get(level->plans, PGS_ONLY(member->index)))->source == PGS_SOURCE_SCALED;
}

/* Does PostgreSQL know how many rows a relation has before any filter? */
static bool
size_is_known(const PgsMember *member)
{
	/* A temporary table is seldom analyzed. */
	if (member->rte->rtekind == RTE_RELATION)
		return member->rte->inh || get_rel_persistence(member->rte->relid) != RELPERSISTENCE_TEMP;
	return member->rte->rtekind == RTE_VALUES || member->rte->inh;
}

static bool
scan_needs_probe(const PgsLevel *level, const PgsMember *member)
{
	PgsSet		set = PGS_ONLY(member->index);
	ListCell   *cell;

	if (!member->probeable || pgs_recipe_of(level, set)->needed != 0)
		return false;
	if (!(level->answered & set))
		return member->rel->baserestrictinfo != NIL || !size_is_known(member);
	foreach(cell, member->unsent)
		if (!lfirst_node(RestrictInfo, cell)->pseudoconstant)
			return true;
	return sidecar_guessed(level, member);
}

static void
add_key_filter(PgsLevel *level, PgsMember *member, const PgsOperand *column, const PgsProbe *found)
{
	PgsRelation *relation = &level->problem->relations[member->index];
	PgsFilter  *filter;

	if (sidecar_guessed(level, member))
	{
		member->unsent = member->rel->baserestrictinfo;
		relation->nfilters = 0;
	}
	relation->filters = repalloc(relation->filters, (relation->nfilters + 1) * sizeof(PgsFilter));
	filter = &relation->filters[relation->nfilters++];
	filter->selectivity = Min(found->nkeys / Max(member->total_rows, 1), 1);
	filter->expr = (PgsExpr) {.op = PGS_EXPR_IN, .slot = pgs_slot_of(column).slot, .nvalues = found->nkeys, .values = found->keys};
	pgs_describe_leaves(level, member, relation);
}

PgsSet
pgs_probe_scans(PgsLevel *level)
{
	PgsSet		listed = 0;

	for (int i = 0; i < level->nmembers; i++)
	{
		PgsMember  *member = &level->members[i];
		PgsKeyColumn key;
		PgsOperand	column;
		bool		keyed;
		const PgsProbe *found;

		if (!scan_needs_probe(level, member))
			continue;
		keyed = (level->answered & PGS_ONLY(i)) && (level->nmembers > 1 || level->grouped || level->root->tuple_fraction > 0) &&
			find_key(level, member, &key, &column);
		found = probe(level, PGS_ONLY(i), keyed ? &key : NULL);
		if (found->listed)
		{
			add_key_filter(level, member, &column, found);
			listed |= PGS_ONLY(i);
		}
	}
	return listed;
}

void
pgs_probe_join(PgsLevel *level, PgsSet set)
{
	const PgsRecipe *recipe = pgs_recipe_of(level, set);

	if (recipe == NULL || recipe->needed != 0 || pgs_map_get(level->probes, set) != NULL || PGS_WITHIN(set, level->found_by_key))
		return;
	/* The size of a cross join is known from its inputs. */
	if (recipe->on == NIL && recipe->filters == NIL && recipe->right->needed == 0)
		return;
	for (PgsSet rest = set; rest != 0; rest &= rest - 1)
	{
		const PgsProbe *scan = pgs_map_get(level->probes, PGS_ONLY(PGS_FIRST(rest)));

		if (!level->members[PGS_FIRST(rest)].probeable)
			return;
		if (scan != NULL && !scan->possible)
		{
			pgs_map_put(level->probes, set, unconstify(PgsProbe *, scan));
			return;
		}
	}
	probe(level, set, NULL);
}
