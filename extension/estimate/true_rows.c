/*
 * true_rows.c
 *		Counting the true rows of a sub-plan, by an ordinary query.
 */
#include "postgres.h"

#include "executor/spi.h"

#include "describe/spell.h"
#include "estimate/true_rows.h"

bool
pgs_count_rows(const PgsLevel *level, PgsSet set, double *rows)
{
	char	   *query = pgs_spell_query(level, set, "pg_catalog.count(*)", true);
	bool		isnull;

	if (query == NULL)
		return false;
	SPI_connect();
	if (SPI_execute(query, true, 0) != SPI_OK_SELECT)
		elog(ERROR, "could not count the rows of a sub-plan");
	*rows = DatumGetInt64(SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &isnull));
	SPI_finish();
	return true;
}
