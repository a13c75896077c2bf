# Long tests and benchmarks of following the WAL; docs/internals/replication.md describes them.

# Each round is 36 faults.
test-faults: ROUNDS ?= 14
SEED ?= 1
FUZZTIME ?= 30s

.PHONY: test-faults test-large-transaction test-upgrade fuzz-replication bench-replication

test-faults: deps
	go test ./test/faults -count 1 -timeout 0 -v -run '^TestFaults$$' -rounds $(ROUNDS) -seed $(SEED)

test-large-transaction: deps
	go test ./test/faults -count 1 -timeout 0 -v -run LargeTransaction -transaction-rows 10000000

# It needs the Git history, from which it builds the first release.
test-upgrade: deps
	go test ./test/faults ./test/upgrade -count 1 -tags upgrade -run FirstRelease

fuzz-replication:
	go test ./catalog -run '^$$' -fuzz FuzzDecode -fuzztime $(FUZZTIME)
	go test ./replication -run '^$$' -fuzz FuzzPgoutput -fuzztime $(FUZZTIME)
	go test ./replication -run '^$$' -fuzz FuzzCopy -fuzztime $(FUZZTIME)
	go test ./cmd/pgsketch/internal/checkpoint -run '^$$' -fuzz FuzzRead -fuzztime $(FUZZTIME)

bench-replication: deps
	go test ./test/faults -timeout 0 -run '^$$' -bench . -benchtime 3x
