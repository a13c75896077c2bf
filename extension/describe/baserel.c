/*
 * baserel.c
 *		Which base relations the sidecar may be asked about.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/pg_class.h"
#include "catalog/pg_publication.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "common/access.h"
#include "describe/baserel.h"
#include "describe/visibility.h"

#define PUBLICATION "pgsketch"

Bitmapset *
pgs_columns_read(const RelOptInfo *rel)
{
	Bitmapset  *columns = NULL;
	ListCell   *cell;

	pull_varattnos((Node *) rel->reltarget->exprs, rel->relid, &columns);
	foreach(cell, rel->baserestrictinfo)
		pull_varattnos((Node *) lfirst_node(RestrictInfo, cell)->clause, rel->relid, &columns);
	return columns;
}

Oid
pgs_table_of(const PgsLevel *level, const RelOptInfo *leaf)
{
	return level->root->simple_rte_array[leaf->relid]->relid;
}

static const char *
obstacle(const PgsLevel *level, const PgsMember *member, Oid publication)
{
	ListCell   *cell;

	if (member->rte->rtekind != RTE_RELATION)
		return "it is not a table";
	if (member->rte->tablesample)
		return "it is read through TABLESAMPLE";
	if (member->leaves == NIL)
		return "the planner has proved it empty";
	foreach(cell, member->leaves)
	{
		HeapTuple	entry = SearchSysCache2(PUBLICATIONRELMAP, ObjectIdGetDatum(pgs_table_of(level, lfirst(cell))),
											ObjectIdGetDatum(publication));
		bool		is_new;

		if (entry == NULL)
			return member->rte->inh ? "one of its partitions or children is not followed" : "the table is not followed";
		is_new = pgs_is_newer_than_snapshot(entry);
		ReleaseSysCache(entry);
		if (is_new)
			return "the statement's snapshot is from before the table was followed";
	}
	if (member->rte->securityQuals != NIL)
		return "row security or a security barrier hides some of the table from the role";
	return pgs_read_obstacle(member->rte->relid, pgs_columns_read(member->rel));
}

bool
pgs_is_followed(Oid table)
{
	return SearchSysCacheExists2(PUBLICATIONRELMAP, ObjectIdGetDatum(table), ObjectIdGetDatum(pgs_publication()));
}

/* A table that could be followed and is not has been left out on purpose. */
bool
pgs_may_probe_table(Oid table)
{
	Relation	relation;
	Form_pg_class class;
	bool		allowed;

	if (table < FirstNormalObjectId)
		return false;
	if (pgs_is_followed(table))
		return true;
	relation = table_open(table, NoLock);
	class = relation->rd_rel;
	allowed = class->relkind == RELKIND_MATVIEW ||
		(class->relkind == RELKIND_RELATION &&
		 (class->relpersistence != RELPERSISTENCE_PERMANENT ||
		  (class->relreplident != REPLICA_IDENTITY_FULL && !OidIsValid(RelationGetReplicaIndex(relation)))));
	table_close(relation, NoLock);
	return allowed;
}

/* Decides whether a probe may stand in for the sidecar on a member that it is not asked about. */
static void
consider_probing(const PgsLevel *level, PgsMember *member)
{
	const RangeTblEntry *rte = member->rte;
	bool		all_followed = true;
	ListCell   *cell;

	member->probeable = member->leaves != NIL && rte->rtekind != RTE_NAMEDTUPLESTORE && rte->rtekind != RTE_RESULT;
	if (rte->rtekind != RTE_RELATION)
		return;
	foreach(cell, member->leaves)
	{
		Oid			table = pgs_table_of(level, lfirst(cell));
		bool		followed = pgs_is_followed(table);

		all_followed &= followed;
		member->probeable &= followed || pgs_may_probe_table(table);
	}
	member->probeable &= !rte->tablesample && (!all_followed || rte->securityQuals != NIL) &&
		pgs_may_select(rte->relid, pgs_columns_read(member->rel));
}

/* Gives each member the heaps that will be scanned for it. */
static void
find_leaves(PgsLevel *level)
{
	PlannerInfo *root = level->root;

	for (int relid = 1; relid < root->simple_rel_array_size; relid++)
	{
		RelOptInfo *rel = root->simple_rel_array[relid];
		PgsMember  *member;

		if (rel == NULL || !IS_SIMPLE_REL(rel) || root->simple_rte_array[relid]->inh || IS_DUMMY_REL(rel))
			continue;
		if ((member = pgs_member_of(level, rel)) != NULL)
			member->leaves = lappend(member->leaves, rel);
	}
}

Oid
pgs_publication(void)
{
	return get_publication_oid(PUBLICATION, true);
}

void
pgs_find_members(PgsLevel *level)
{
	PlannerInfo *root = level->root;
	Oid			publication = pgs_publication();
	PgsMember  *found = palloc0(bms_num_members(root->all_baserels) * sizeof(PgsMember));
	int			relid = -1;
	int			next_asked = 0;
	int			next_other;

	level->member_by_relid = palloc0(root->simple_rel_array_size * sizeof(PgsMember *));
	while ((relid = bms_next_member(root->all_baserels, relid)) >= 0)
	{
		PgsMember  *member = &found[level->nmembers++];

		member->rel = root->simple_rel_array[relid];
		member->rte = root->simple_rte_array[relid];
		member->unsent_selectivity = 1;
		level->member_by_relid[relid] = member;
	}
	find_leaves(level);

	for (int i = 0; i < level->nmembers; i++)
	{
		if (!level->replayed)
			found[i].reason = obstacle(level, &found[i], publication);
		if (found[i].reason == NULL)
			level->nasked++;
		else
			consider_probing(level, &found[i]);
	}

	/* Those to ask about go first, so that the sidecar's sets are ours too. */
	level->members = palloc(level->nmembers * sizeof(PgsMember));
	next_other = level->nasked;
	for (int i = 0; i < level->nmembers; i++)
	{
		int			index = found[i].reason ? next_other++ : next_asked++;

		found[i].index = index;
		level->members[index] = found[i];
		level->member_by_relid[found[i].rel->relid] = &level->members[index];
	}
}

/* A partition may number its columns differently from its root. */
static AttrNumber
attnum_in(PlannerInfo *root, Index relid, AttrNumber attnum)
{
	AppendRelInfo *link = root->append_rel_array ? root->append_rel_array[relid] : NULL;

	if (link == NULL)
		return attnum;
	return list_nth_node(Var, link->translated_vars, attnum_in(root, link->parent_relid, attnum) - 1)->varattno;
}

static Oid
filenode_of(Oid table)
{
	HeapTuple	tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(table));
	Oid			filenode;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", table);
	filenode = ((Form_pg_class) GETSTRUCT(tuple))->relfilenode;
	ReleaseSysCache(tuple);
	return filenode;
}

void
pgs_describe_leaves(const PgsLevel *level, const PgsMember *member, PgsRelation *relation)
{
	relation->nslots = list_length(member->attnums);
	relation->types = palloc(relation->nslots * sizeof(PgsType));
	for (int slot = 0; slot < relation->nslots; slot++)
		relation->types[slot] = list_nth_int(member->types, slot);

	relation->nleaves = list_length(member->leaves);
	relation->leaves = palloc(relation->nleaves * sizeof(PgsLeaf));
	for (int i = 0; i < relation->nleaves; i++)
	{
		RelOptInfo *rel = list_nth(member->leaves, i);
		PgsLeaf    *leaf = &relation->leaves[i];

		leaf->oid = pgs_table_of(level, rel);
		leaf->filenode = filenode_of(leaf->oid);
		leaf->attnums = palloc(relation->nslots * sizeof(int16));
		for (int slot = 0; slot < relation->nslots; slot++)
			leaf->attnums[slot] = attnum_in(level->root, rel->relid, list_nth_int(member->attnums, slot));
	}
}
