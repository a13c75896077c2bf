/*
 * decode.c
 *		Responses, from bytes that are not trusted.  internal/protocol/wire/doc.go draws them.
 *
 * After its first failure a reader gives zeros and empty lists, so each
 * message is checked once, at its end.
 */
#include <math.h>
#include <string.h>

#include "link/decode.h"

#define MAX_TEXT	1000
#define MAX_ROWS	1e100		/* the planner's own ceiling */

/* The fewest bytes that one element of each list takes. */
#define NUMBER_SIZE				8
#define RELATION_ANSWER_SIZE	16
#define PLAN_SIZE				34
#define TABLE_STATUS_SIZE		52
#define VERDICT_SIZE			9
#define SOURCE_COUNT_SIZE		12
#define VALUE_COUNT_SIZE		10
#define MISMATCH_SIZE			9

enum
{
	MISMATCH_EXTRA = 1,
	SHARE_READ_EXTRA
};

#define NONSENSE(detail) "the sidecar's answer makes no sense: " detail

static bool
require(PgsReader *r, bool condition, const char *error)
{
	if (!condition && r->error == NULL)
	{
		r->error = error;
		r->length = 0;
	}
	return r->error == NULL;
}

static bool
finish(PgsReader *r)
{
	return require(r, r->length == 0, NONSENSE("bytes follow its end"));
}

/* Returns the next n bytes, or NULL. */
static const char *
take(PgsReader *r, size_t n)
{
	const char *taken = r->data;

	if (!require(r, n <= r->length, NONSENSE("it is cut short")))
		return NULL;
	r->data += n;
	r->length -= n;
	return taken;
}

static uint64_t
get(PgsReader *r, int size)
{
	const unsigned char *bytes = (const unsigned char *) take(r, size);
	uint64_t	value = 0;

	for (int i = 0; bytes != NULL && i < size; i++)
		value |= (uint64_t) bytes[i] << (8 * i);
	return value;
}

static int
get_code(PgsReader *r, int first, int last)
{
	int			code = (int) get(r, 1);

	return require(r, code >= first && code <= last, NONSENSE("it has an unknown code")) ? code : first;
}

static bool
get_bool(PgsReader *r)
{
	return get_code(r, 0, 1) == 1;
}

static double
get_number(PgsReader *r)
{
	uint64_t	bits = get(r, 8);
	double		value;

	memcpy(&value, &bits, sizeof(value));
	require(r, isfinite(value) && fabs(value) <= MAX_ROWS, NONSENSE("a number is out of range"));
	return value;
}

static double
get_rows(PgsReader *r)
{
	double		rows = get_number(r);

	require(r, rows >= 0, NONSENSE("a row count is negative"));
	return rows;
}

static const char *
get_text(PgsReader *r)
{
	size_t		length = get(r, 4);
	const char *bytes = take(r, length);
	char	   *text;

	if (!require(r, length <= MAX_TEXT, NONSENSE("a text is too long")) || length == 0)
		return "";
	text = r->allocate(length + 1);
	memcpy(text, bytes, length);
	if (r->clean_text != NULL)
		r->clean_text(text);
	return text;
}

/* Reads a count, and allocates no more elements than the message can hold. */
static void *
get_list(PgsReader *r, int *count, size_t encoded_size, size_t decoded_size)
{
	size_t		n = get(r, 4);

	if (!require(r, n <= r->length / encoded_size, NONSENSE("a list is cut short")))
		n = 0;
	*count = (int) n;
	return n > 0 ? r->allocate(n * decoded_size) : NULL;
}

bool
pgs_decode_header(PgsReader *r, PgsOp op, uint32_t id, PgsHeader *header)
{
	const char *magic = take(r, 4);

	require(r, magic != NULL && memcmp(magic, PGS_MAGIC, 4) == 0,
			"what answers at the sidecar's address is not a sidecar");
	header->version = (int) get(r, 2);
	require(r, get(r, 1) == (uint64_t) op, NONSENSE("it is for another request"));
	header->refused = get_bool(r);
	require(r, get(r, 4) == id, NONSENSE("it is for another request"));
	header->length = (uint32_t) get(r, 4);
	require(r, header->length <= PGS_MAX_MESSAGE, NONSENSE("it is too long"));
	require(r, (header->version >= PGS_FIRST_VERSION && header->version <= PGS_PROTOCOL_VERSION) || header->refused,
			"the sidecar speaks another protocol version: install the same release of both");
	return finish(r);
}

bool
pgs_decode_refusal(PgsReader *r, const char **reason)
{
	*reason = get_text(r);
	require(r, **reason != '\0', NONSENSE("a refusal has no reason"));
	return finish(r);
}

static void
get_relation_answer(PgsReader *r, const PgsRelation *asked, PgsRelationAnswer *answer)
{
	const char *reason = get_text(r);

	answer->reason = reason[0] != '\0' ? reason : NULL;
	answer->total_rows = get_rows(r);
	answer->leaf_rows = get_list(r, &answer->nleaves, NUMBER_SIZE, sizeof(double));
	require(r, answer->nleaves == 0 || answer->nleaves == asked->nleaves,
			NONSENSE("it counts other partitions than were asked about"));
	for (int i = 0; i < answer->nleaves; i++)
		answer->leaf_rows[i] = get_rows(r);
}

static void
get_plan(PgsReader *r, uint64_t answered, PgsPlan *plan)
{
	plan->relations = get(r, 8);
	plan->rows = get_rows(r);
	plan->low = get_rows(r);
	plan->high = get_rows(r);
	plan->source = get_code(r, PGS_SOURCE_EXACT, PGS_SOURCE_COMBINED);
	plan->noisy = get_bool(r);
	require(r, plan->relations != 0 && (plan->relations & ~answered) == 0,
			NONSENSE("a set of tables is out of range"));
	require(r, plan->low <= plan->high, NONSENSE("an interval is empty"));
}

static PgsMismatch *
get_mismatches(PgsReader *r, int nrelations)
{
	int			n;
	PgsMismatch *mismatches = get_list(r, &n, MISMATCH_SIZE, sizeof(PgsMismatch));

	require(r, n == nrelations, NONSENSE("it counts other tables than were asked about"));
	for (int i = 0; i < n; i++)
	{
		mismatches[i].unseen_rows = get_rows(r);
		mismatches[i].enum_changed = get_bool(r);
	}
	return mismatches;
}

static void
get_extras(PgsReader *r, PgsEstimates *estimates)
{
	PgsShare   *share = &estimates->share_read;

	estimates->mismatches = NULL;
	*share = (PgsShare) {0, 1};
	while (r->length > 0)
	{
		if (get_code(r, MISMATCH_EXTRA, SHARE_READ_EXTRA) == MISMATCH_EXTRA)
			estimates->mismatches = get_mismatches(r, estimates->nrelations);
		else
		{
			share->least = get_rows(r);
			share->most = get_rows(r);
			require(r, share->least <= share->most && share->most <= 1, NONSENSE("a share is out of range"));
		}
	}
}

bool
pgs_decode_estimates(PgsReader *r, const PgsProblem *problem, PgsEstimates *estimates)
{
	uint64_t	answered = 0;

	estimates->relations = get_list(r, &estimates->nrelations, RELATION_ANSWER_SIZE, sizeof(PgsRelationAnswer));
	if (!require(r, estimates->nrelations == problem->nrelations,
				 NONSENSE("it counts other tables than were asked about")))
		return false;
	for (int i = 0; i < estimates->nrelations; i++)
	{
		get_relation_answer(r, &problem->relations[i], &estimates->relations[i]);
		if (estimates->relations[i].reason == NULL)
			answered |= (uint64_t) 1 << i;
	}

	estimates->plans = get_list(r, &estimates->nplans, PLAN_SIZE, sizeof(PgsPlan));
	for (int i = 0; i < estimates->nplans; i++)
		get_plan(r, answered, &estimates->plans[i]);

	estimates->groups = get_list(r, &estimates->ngroups, NUMBER_SIZE, sizeof(double));
	require(r, estimates->ngroups == problem->ngroups, NONSENSE("it counts other groups than were asked about"));
	for (int i = 0; i < estimates->ngroups; i++)
		estimates->groups[i] = get_number(r);
	estimates->applied_lsn = get(r, 8);
	get_extras(r, estimates);
	return finish(r);
}

bool
pgs_decode_status(PgsReader *r, PgsStatus *status)
{
	status->version = get_text(r);
	status->streaming = get_bool(r);
	status->detail = get_text(r);
	status->settled = get_bool(r);
	status->lag_us = (int64_t) get(r, 8);
	status->applied_lsn = get(r, 8);
	status->memory_used = (int64_t) get(r, 8);
	status->memory_limit = (int64_t) get(r, 8);
	status->tables = get_list(r, &status->ntables, TABLE_STATUS_SIZE, sizeof(PgsTableStatus));
	for (int i = 0; i < status->ntables; i++)
	{
		PgsTableStatus *table = &status->tables[i];

		table->oid = (uint32_t) get(r, 4);
		table->state = get_text(r);
		table->detail = get_text(r);
		table->kept = get_text(r);
		table->rows = (int64_t) get(r, 8);
		table->kept_rows = (int64_t) get(r, 8);
		table->sketches = (int32_t) get(r, 4);
		table->memory = (int64_t) get(r, 8);
		table->drift = get_number(r);
	}
	return finish(r);
}

bool
pgs_decode_source_counts(PgsReader *r, PgsSourceCounts *sources)
{
	sources->counts = get_list(r, &sources->ncounts, SOURCE_COUNT_SIZE, sizeof(PgsSourceCount));
	for (int i = 0; i < sources->ncounts; i++)
	{
		sources->counts[i].source = get_text(r);
		sources->counts[i].joins = (int64_t) get(r, 8);
	}
	return finish(r);
}

bool
pgs_decode_verification(PgsReader *r, PgsVerification *verification)
{
	verification->verdicts = get_list(r, &verification->nverdicts, VERDICT_SIZE, sizeof(PgsVerdict));
	for (int i = 0; i < verification->nverdicts; i++)
	{
		PgsVerdict *verdict = &verification->verdicts[i];

		verdict->oid = (uint32_t) get(r, 4);
		verdict->equal = get_bool(r);
		verdict->detail = get_text(r);
	}
	return finish(r);
}

bool
pgs_decode_column_answer(PgsReader *r, PgsColumnAnswer *answer)
{
	answer->rows = get_list(r, &answer->nrows, VALUE_COUNT_SIZE, sizeof(PgsValueCount));
	for (int i = 0; i < answer->nrows; i++)
	{
		PgsConst   *value = &answer->rows[i].value;

		value->type = get_code(r, PGS_TYPE_UNSUPPORTED, PGS_TYPE_TIME);
		value->isnull = get_bool(r);
		if (!value->isnull)
		{
			size_t		length = get(r, 4);

			value->data = take(r, length);
			value->length = value->data != NULL ? (int) length : 0;
		}
		answer->rows[i].count = get_number(r);
	}
	return finish(r);
}
