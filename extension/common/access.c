/*
 * access.c
 *		What the current role may learn about a table.
 *
 * An estimate is often an exact count, so it is shown only to a role that
 * could have counted for itself.  The rights of a view's owner do not help:
 * the sub-plans of a view's join reveal rows that the view leaves out.  Nor
 * can we lean on the executor's checks, which come after planning.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "common/access.h"
#include "common/compat.h"

bool
pgs_may_select(Oid table, const Bitmapset *columns)
{
	Oid			role = GetUserId();
	Oid			schema = get_rel_namespace(table);
	bool		missing = false;
	int			column = -1;

	if (!OidIsValid(schema) || !pgs_may_use_schema(schema, role))
		return false;
	if (pg_class_aclcheck_ext(table, role, ACL_SELECT, &missing) == ACLCHECK_OK)
		return true;
	if (missing || pg_attribute_aclcheck_all(table, role, ACL_SELECT, ACLMASK_ANY) != ACLCHECK_OK)
		return false;

	while ((column = bms_next_member(columns, column)) >= 0)
	{
		AttrNumber	attnum = column + FirstLowInvalidHeapAttributeNumber;

		if (attnum == InvalidAttrNumber &&
			pg_attribute_aclcheck_all(table, role, ACL_SELECT, ACLMASK_ALL) != ACLCHECK_OK)
			return false;
		if (attnum > 0 && pg_attribute_aclcheck(table, attnum, role, ACL_SELECT) != ACLCHECK_OK)
			return false;
	}
	return true;
}

const char *
pgs_read_obstacle(Oid table, const Bitmapset *columns)
{
	if (!pgs_may_select(table, columns))
		return "the role lacks the SELECT privilege on the table or on a column involved";
	if (check_enable_rls(table, InvalidOid, true) == RLS_ENABLED)
		return "row security hides some of the table from the role";
	return NULL;
}
