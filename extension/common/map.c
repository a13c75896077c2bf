/*
 * map.c
 *		A hash table from 64-bit keys to pointers.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "common/map.h"

typedef struct MapEntry
{
	uint64		key;
	void	   *value;
	char		status;
} MapEntry;

#define SH_PREFIX pgs_map
#define SH_ELEMENT_TYPE MapEntry
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(map, key) murmurhash32((uint32) (key) ^ murmurhash32((uint32) ((key) >> 32)))
#define SH_EQUAL(map, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

PgsMap *
pgs_map_new(void)
{
	return pgs_map_create(CurrentMemoryContext, 16, NULL);
}

void *
pgs_map_get(PgsMap *map, uint64 key)
{
	MapEntry   *entry = pgs_map_lookup(map, key);

	return entry ? entry->value : NULL;
}

void
pgs_map_put(PgsMap *map, uint64 key, void *value)
{
	bool		found;

	pgs_map_insert(map, key, &found)->value = value;
}

void
pgs_map_remove(PgsMap *map, uint64 key)
{
	pgs_map_delete(map, key);
}
