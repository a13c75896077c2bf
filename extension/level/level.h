/*
 * level.h
 *		What we know of one query level while it is planned.
 */
#ifndef PGSKETCH_LEVEL_H
#define PGSKETCH_LEVEL_H

#include "nodes/pathnodes.h"
#include "port/pg_bitutils.h"

#include "common/map.h"
#include "link/message.h"

/* A set of a level's base relations.  Bit i stands for members[i]. */
typedef uint64 PgsSet;

#define PGS_ONLY(index)			(UINT64CONST(1) << (index))
#define PGS_WITHIN(part, whole) (((part) & ~(whole)) == 0)
#define PGS_FIRST(set)			pg_rightmost_one_pos64(set)
#define PGS_SEVERAL(set)		(((set) & ((set) - 1)) != 0)

typedef enum PgsPurpose
{
	PGS_TO_RUN,					/* an ordinary statement */
	PGS_TO_EXPLAIN,				/* use the estimates, and list every sub-plan */
	PGS_TO_COMPARE,				/* list every sub-plan as stock PostgreSQL sees it */
	PGS_TO_DESCRIBE				/* keep the problems instead of sending them */
} PgsPurpose;

/* What is left for a statement's probes; see allowance.c. */
typedef struct PgsAllowance
{
	Query	   *untried;		/* a copy of the query, if nothing is known of its run time */
	double		limit_ms;		/* with neither this nor that, only the timeouts limit it */
	bool		many_tables;
	bool		granted;
	double		ms;
	Cost		cost;
	Cost		spent;
	int			probes;			/* made so far */
	double		wasted_ms;		/* in those that gave no firm figure */
} PgsAllowance;

/* One run of the planner. */
typedef struct PgsStatement
{
	PgsPurpose	purpose;
	bool		counting;		/* sub-plans will be asked for their true rows */
	Query	   *query;
	const char *source;			/* its text, or NULL */
	List	   *levels;
	bool		cache_checked;	/* see plan_cache.c */
	bool		cached;
	List	   *sub_selects;	/* see sub_selects.c */
	PgsAllowance allowance;
} PgsStatement;

/* One base relation. */
typedef struct PgsMember
{
	RelOptInfo *rel;
	RangeTblEntry *rte;
	int			index;
	const char *reason;			/* why we have no figure for it, or NULL */
	bool		probeable;
	List	   *leaves;			/* RelOptInfos of its heaps, after pruning */
	List	   *attnums;		/* the column of each slot */
	List	   *types;			/* the PgsType of each slot */
	List	   *unsent;			/* RestrictInfos that the sidecar does not see */
	double		unsent_selectivity;
	double		total_rows;		/* unfiltered */
	double		unseen_rows;	/* changes by which the statement's rows may differ from the answer's */
	List	   *partial_counts; /* see index_paths.c */
	double		other_rows;		/* stock's; see stock.c */
} PgsMember;

/* An outer, semi or anti join. */
typedef struct PgsSpecialJoin
{
	JoinType	type;
	PgsSet		min_left;		/* the least that each side needs */
	PgsSet		min_right;
	PgsSet		left;			/* all that the query puts on each side */
	PgsSet		right;
	bool		sent;
	bool		partly_sent;	/* its ON clause has more than equalities */
	double		unsent_selectivity; /* of that rest */
	int			key_group;		/* for "the latest row of each key", the group that counts the keys, or -1 */
} PgsSpecialJoin;

/* A join clause that the sidecar does not see. */
typedef struct PgsResidual
{
	PgsSet		all_of;			/* it applies in a set that has all of these */
	PgsSet		any_of;			/* and one of these */
	double		selectivity;
} PgsResidual;

/* A join with one pair of its inputs. */
typedef struct PgsPair
{
	RelOptInfo *joinrel;
	RelOptInfo *outer;
	RelOptInfo *inner;
	SpecialJoinInfo *join;
	List	   *clauses;
} PgsPair;

/* The backend's own count of a scan or join. */
typedef struct PgsProbe
{
	const char *failure;		/* why there is no figure, or NULL */
	bool		possible;		/* at worst it cost too much, or went wrong while it ran */
	PgsPlan		plan;
	bool		listed;			/* these are the keys of all its rows */
	int			nkeys;
	PgsConst   *keys;
} PgsProbe;

/* The scan or join of one set of members. */
typedef struct PgsSubplan
{
	PgsSet		set;
	double		postgres_rows;	/* PostgreSQL's figure, from inputs that may be ours */
	double		stock_rows;		/* and from its own */
	double		rows;
	const PgsPlan *plan;		/* the sidecar's or a probe's, if rows came from it */
	double		low;			/* the interval, if so */
	double		high;
	bool		doubtful;		/* the rows rest on a guess */
	bool		overruled;		/* another extension set its rows, or a part's */
	/* rows over what PostgreSQL would make of the corrected scans alone */
	double		correction;
	int			nanchors;		/* how many it could inherit from */
	bool		probed;			/* the plan is a probe's */
	double		probe_factor;	/* if so, its rows over the sidecar's scaled figure */
} PgsSubplan;

typedef struct PgsLevel
{
	PgsStatement *statement;
	PlannerInfo *root;
	MemoryContext context;		/* outlives GEQO's trial plans */
	const char *reason;			/* why there is no answer at all, or NULL */

	/* The first nasked members are the relations of the sidecar's problem. */
	int			nmembers;
	int			nasked;
	PgsMember  *members;
	PgsMember **member_by_relid;
	List	   *specials;
	List	   *residuals;
	PgsSet		found_by_key;	/* members that have one row at most */
	bool		grouped;		/* the first of the problem's groups is the level's own */
	PgsProblem *problem;		/* NULL if there was nothing to ask */
	PgsEstimates *answer;

	bool		injecting;		/* plans are to use our figures */
	bool		replayed;		/* they came from pgsketch.replay */
	PgsSet		answered;		/* members whose answers we believe */
	PgsSet		changed;		/* those of them that have unseen rows */
	PgsMap	   *plans;			/* PgsPlans by set */

	List	   *subplans;		/* in the order in which they were met */
	List	   *anchors;		/* those of the joins that have a plan */
	double		groups;			/* our figure for the grouping, or 0 */
	double		distinct_values;	/* see group.c; 0 except while the grouping is planned */
	PgsMap	   *subplan_by_set;
	PgsMap	   *join_states;	/* see join.c */
	bool		recosting;
	bool		hintable;		/* pg_hint_plan is loaded */

	bool		probing;
	PgsMap	   *probes;			/* PgsProbes by set */
	bool		found_by_probe; /* some figure is a probe's */
	List	   *probed;			/* the joins that have a probe_factor */
	PgsSet		listed;			/* members whose unsent clauses the sidecar knows as a list of keys */
	PgsMap	   *recipes;		/* see spell.c; NULL if nothing will be spelled */
} PgsLevel;

#define PGS_UP_TO(count)	((count) == 64 ? PG_UINT64_MAX : PGS_ONLY(count) - 1)
#define PGS_ASKED(level)	PGS_UP_TO((level)->nasked)
#define PGS_ALL(level)		PGS_UP_TO((level)->nmembers)

/* The sub-plan of a set, or NULL if the planner has not come to it. */
static inline PgsSubplan *
pgs_find_subplan(const PgsLevel *level, PgsSet set)
{
	return pgs_map_get(level->subplan_by_set, set);
}

/* The base relations among relids. */
extern PgsSet pgs_set_of(const PgsLevel *level, Relids relids);

/* The member that a base relation or one of its partitions belongs to. */
extern PgsMember *pgs_member_of(const PgsLevel *level, const RelOptInfo *rel);

/* The aliases of a set, in range table order. */
extern char *pgs_set_name(const PgsLevel *level, PgsSet set);

#endif							/* PGSKETCH_LEVEL_H */
