/*
 * advice.c
 *		What the ledger has to say while a statement is planned.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"

#include "common/clock.h"
#include "common/settings.h"
#include "ledger/advice.h"
#include "ledger/ledger.h"
#include "ledger/pins.h"

PgsAdvice
pgs_advise(const PgsKey *key, const PgsConstants *constants, bool explaining)
{
	const PgsEntry *entry = pgs_peek_entry(key);
	PgsAdvice	advice = {.request = true, .wait_ms = pgsketch_timeout_ms};
	const PgsHistory *history;

	if (entry == NULL)
		return advice;
	history = &entry->history;
	advice.known = true;
	advice.worst_ms = history->gate.worst_ms;
	advice.marked = pgs_is_marked(&history->marks, constants);
	advice.compare = !explaining || pgs_withholds_any(&history->guard);
	advice.stock_ms = history->gate.planning_ms;
	advice.wait_ms = pgs_worth_waiting(&history->gate, pgsketch_timeout_ms);
	if (explaining)
		advice.request = advice.marked || pgs_verdict(history) != PGS_SHORT;
	else
		advice.request = advice.marked || pgs_may_request(&history->gate, pgsketch_mode == PGS_MODE_OBSERVE);
	return advice;
}

bool
pgs_recall_stock_shape(const PgsKey *key, PgsCaseKey *plans)
{
	const PgsEntry *entry = pgs_lock_to_read(key);
	const PgsCase *sure;

	if (entry == NULL)
		return false;
	sure = pgs_sure_case(&entry->history.guard, plans->our_shape, plans->marked);
	if (sure != NULL)
		*plans = sure->key;
	pgs_unlock_entry(entry);
	return sure != NULL;
}

static PgsArm
standing_arm(const PgsKey *key, PgsCaseKey plans)
{
	const PgsEntry *entry = pgs_lock_to_read(key);
	const PgsCase *c;
	PgsArm		arm;

	if (entry == NULL)
		return PGS_OUR_ARM;
	c = pgs_find_case(&entry->history.guard, plans);
	arm = c ? c->standing : PGS_OUR_ARM;
	pgs_unlock_entry(entry);
	return arm;
}

PgsArm
pgs_choose_arm(const PgsKey *key, PgsCaseKey plans, bool explaining)
{
	PgsEntry   *entry = explaining ? NULL : pgs_lock_to_change(key);
	PgsArm		arm;

	if (entry == NULL)
		return standing_arm(key, plans);
	arm = pgs_take_turn(pgs_enter_case(&entry->history.guard, plans, entry->history.calls), pgs_now());
	pgs_unlock_entry(entry);
	return arm;
}

void
pgs_note_reason(const PgsKey *key, const char *reason)
{
	int			length = pg_mbcliplen(reason, strlen(reason), PGS_REASON_SIZE - 1);
	PgsEntry   *entry = pgs_lock_to_change(key);

	if (entry == NULL)
		return;
	memset(entry->reason, 0, PGS_REASON_SIZE);
	memcpy(entry->reason, reason, length);
	pgs_unlock_entry(entry);
}

const char *
pgs_verdict_name(const PgsEntry *entry, uint64 query_id)
{
	static const char *const names[] = {
		[PGS_LEARNING] = "learning", [PGS_SHORT] = "short", [PGS_SAME] = "same",
		[PGS_FASTER] = "faster", [PGS_REVERTED] = "reverted",
	};
	PgsChoice	pin = pgs_pin_of(query_id);

	if (pin != PGS_AUTO)
		return pin == PGS_PINNED_ON ? "pinned on" : "pinned off";
	return entry ? names[pgs_verdict(&entry->history)] : NULL;
}
