/*
 * map.h
 *		A hash table from 64-bit keys to pointers.
 */
#ifndef PGSKETCH_MAP_H
#define PGSKETCH_MAP_H

typedef struct pgs_map_hash PgsMap;

/* The map lives directly in the current memory context, with no child context. */
extern PgsMap *pgs_map_new(void);

/* Returns NULL for a key that is absent. */
extern void *pgs_map_get(PgsMap *map, uint64 key);
extern void pgs_map_put(PgsMap *map, uint64 key, void *value);
extern void pgs_map_remove(PgsMap *map, uint64 key);

#endif							/* PGSKETCH_MAP_H */
