.PHONY: fuzz-wire

# Longer runs of the fuzzers of both ends of the protocol than "make test" has.
fuzz-wire:
	go test ./internal/protocol/wire -run '^$$' -fuzz FuzzDecodeRequest -fuzztime 1m
	go test ./test/link -run FuzzCDecoder -v -rounds 10000000
