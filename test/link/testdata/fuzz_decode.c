/*
 * Fuzzes extension/link/decode.c: fuzz_decode ROUNDS SEED_FILE...
 *
 * Each seed is a whole response, and must be accepted as it is.  The rounds
 * then mutate the seeds, the same way on every run.  With -DLIBFUZZER and
 * -fsanitize=fuzzer, libFuzzer takes the place of main.
 */
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "link/decode.h"

#define MAX_INPUT 4096

static void *blocks[MAX_INPUT];
static int	nblocks;
static size_t allocated;
static long accepted;

static void *
allocate(size_t size)
{
	allocated += size;
	return blocks[nblocks++] = calloc(1, size);
}

static bool
is_rows(double rows)
{
	return isfinite(rows) && rows >= 0;
}

/* The problem has two relations, of two leaves and of one, and one group. */
static bool
decode_estimates(PgsReader *r)
{
	PgsRelation relations[] = {{.nleaves = 2}, {.nleaves = 1}};
	PgsProblem	problem = {.nrelations = 2, .relations = relations, .ngroups = 1};
	PgsEstimates e;

	if (!pgs_decode_estimates(r, &problem, &e))
		return false;
	assert(e.nrelations == 2 && e.ngroups == 1 && isfinite(e.groups[0]));
	assert(e.share_read.least >= 0 && e.share_read.least <= e.share_read.most && e.share_read.most <= 1);
	for (int i = 0; i < 2; i++)
	{
		assert(e.mismatches == NULL || is_rows(e.mismatches[i].unseen_rows));
		assert(is_rows(e.relations[i].total_rows));
		for (int j = 0; e.relations[i].nleaves > 0 && j < relations[i].nleaves; j++)
			assert(is_rows(e.relations[i].leaf_rows[j]));
	}
	for (PgsPlan *plan = e.plans; plan != NULL && plan < e.plans + e.nplans; plan++)
	{
		assert(plan->relations >= 1 && plan->relations <= 3);
		assert(is_rows(plan->rows) && is_rows(plan->low) && is_rows(plan->high) && plan->low <= plan->high);
		assert(plan->source >= PGS_SOURCE_EXACT && plan->source <= PGS_SOURCE_COMBINED);
	}
	return true;
}

static bool
decode_column_answer(PgsReader *r)
{
	const char *start = r->data;
	const char *end = start + r->length;
	PgsColumnAnswer answer;

	if (!pgs_decode_column_answer(r, &answer))
		return false;
	for (int i = 0; i < answer.nrows; i++)
	{
		const PgsConst *value = &answer.rows[i].value;

		assert(value->isnull || (value->data >= start && value->length >= 0 && value->length <= end - value->data));
	}
	return true;
}

static bool
decode(PgsReader *r, size_t size)
{
	PgsOp		op = (unsigned char) r->data[6];
	PgsHeader	header;
	PgsStatus	status;
	PgsVerification verification;
	const char *reason;

	if (!pgs_decode_header(r, op, 0, &header))
		return false;
	assert(header.length <= PGS_MAX_MESSAGE);
	r->length = size - PGS_HEADER_SIZE;
	if (header.refused)
		return pgs_decode_refusal(r, &reason);
	switch (op)
	{
		case PGS_OP_ESTIMATE:
			return decode_estimates(r);
		case PGS_OP_COLUMN:
			return decode_column_answer(r);
		case PGS_OP_SOURCES:
			return pgs_decode_source_counts(r, &(PgsSourceCounts) {0});
		case PGS_OP_VERIFY:
			return pgs_decode_verification(r, &verification);
		default:
			return pgs_decode_status(r, &status);
	}
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	PgsReader	r = {.data = (const char *) data, .length = PGS_HEADER_SIZE, .allocate = allocate};

	if (size < PGS_HEADER_SIZE || size > MAX_INPUT)
		return 0;
	allocated = 0;
	if (decode(&r, size))
		accepted++;
	else
		assert(r.error != NULL);
	assert(allocated <= 8 * size);
	while (nblocks > 0)
		free(blocks[--nblocks]);
	return 0;
}

#ifndef LIBFUZZER

/* A block of the exact size lets the sanitizer see a read past the end. */
static void
run(const uint8_t *data, size_t size)
{
	uint8_t    *exact = memcpy(malloc(size + !size), data, size);

	LLVMFuzzerTestOneInput(exact, size);
	free(exact);
}

static size_t
mutate(uint8_t *data, size_t size)
{
	static const uint8_t edges[] = {0, 1, 2, 0x7f, 0x80, 0xf0, 0xff};
	size_t		at = random() % size;
	size_t		n = 1 + random() % 8;

	if (n > size - at)
		n = size - at;
	switch (random() % 5)
	{
		case 0:
			return at + 1;
		case 1:
			memset(data + at, edges[random() % sizeof(edges)], n);
			return size;
		case 2:
			memmove(data + at + n, data + at, size - at);
			return size + n;
		default:
			data[at] ^= 1 << random() % 8;
			return size;
	}
}

int
main(int argc, char **argv)
{
	long		rounds = atol(argv[1]);

	for (int i = 2; i < argc; i++)
	{
		uint8_t		seed[MAX_INPUT / 2];
		uint8_t		input[MAX_INPUT];
		FILE	   *file = fopen(argv[i], "rb");
		size_t		seed_size = fread(seed, 1, sizeof(seed), file);
		long		before = accepted;

		fclose(file);
		run(seed, seed_size);
		assert(accepted == before + 1);
		for (long round = 0; round < rounds; round++)
		{
			size_t		size = seed_size;

			memcpy(input, seed, size);
			for (long n = 1 + random() % 4; n > 0; n--)
				size = mutate(input, size);
			run(input, size);
		}
	}
	printf("%ld inputs, %ld accepted\n", (rounds + 1) * (argc - 2), accepted);
	return 0;
}

#endif
