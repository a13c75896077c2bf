# The long accuracy run; docs/benchmarks.md describes it. The benchmarks are sub-commands of pgsketch bench.

.PHONY: test-accuracy

test-accuracy: deps
	go test -tags realdata ./test/accuracy -count 1 -timeout 0 -v -all
