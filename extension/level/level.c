/*
 * level.c
 *		Sets of a query level's relations.
 */
#include "postgres.h"

#include "utils/builtins.h"

#include "level/level.h"

PgsSet
pgs_set_of(const PgsLevel *level, Relids relids)
{
	PgsSet		set = 0;
	int			relid = -1;

	while ((relid = bms_next_member(relids, relid)) >= 0)
		if (level->member_by_relid[relid])
			set |= PGS_ONLY(level->member_by_relid[relid]->index);
	return set;
}

PgsMember *
pgs_member_of(const PgsLevel *level, const RelOptInfo *rel)
{
	return level->member_by_relid[IS_OTHER_REL(rel) ? bms_next_member(rel->top_parent_relids, -1) : rel->relid];
}

char *
pgs_set_name(const PgsLevel *level, PgsSet set)
{
	StringInfoData name;
	int			relid = -1;

	initStringInfo(&name);
	while ((relid = bms_next_member(level->root->all_baserels, relid)) >= 0)
	{
		const PgsMember *member = level->member_by_relid[relid];

		if (member && (set & PGS_ONLY(member->index)))
			appendStringInfo(&name, "%s%s", name.len > 0 ? " " : "",
							 quote_identifier(member->rte->eref->aliasname));
	}
	return name.data;
}
