.PHONY: soak

# An application with tight timeouts, behind PgBouncer and beside two replicas, through check, init, migrations,
# kills and drop. It wants a machine to itself. SEED and ROUNDS vary it.
SEED ?= 1
soak: ROUNDS ?= 30
soak:
	@scripts/install-deps --test
	go test -count=1 -timeout=0 -v -run TestSoak ./test/cli -soak.stock -soak.seed=$(SEED) -soak.rounds=$(ROUNDS) \
		-soak.lock-timeout=100ms -soak.statement-timeout=1s
