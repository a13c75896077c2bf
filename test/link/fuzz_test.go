package link

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var fuzzRounds = flag.Int("rounds", 50_000, "mutations of each seed of the C decoder's fuzzer")

func TestFuzzCDecoder(t *testing.T) {
	directory := t.TempDir()
	fuzzer := filepath.Join(directory, "fuzz_decode")
	if result := testbed.Capture(t, exec.Command("cc", "-g", "-O1", "-Wall", "-Werror", "-fsanitize=address,undefined",
		"-fno-sanitize-recover=all", "-I../../extension", "-o", fuzzer, "testdata/fuzz_decode.c", "../../extension/link/decode.c", "-lm",
	)); result.Code != 0 {
		t.Fatal(result)
	}

	response := &wire.Response{
		Estimates: &wire.Estimates{
			Relations: []wire.RelationAnswer{{TotalRows: 9, LeafRows: []float64{1, 2}}, {Reason: "stale"}},
			Plans:     []wire.Plan{{Relations: 1, Rows: 3, Low: 2, High: 4, Source: wire.Sketch}},
			Groups:    []float64{-1},
		},
		Mismatches: []wire.Mismatch{{UnseenRows: 5}, {EnumChanged: true}},
		ShareRead:  &wire.Share{Least: 0.25, Most: 0.5},
		Status:     &wire.Status{Version: "1", Detail: "why", Tables: []wire.TableStatus{{OID: 1, State: "ready"}, {}}},
		Column:     []wire.ValueCount{{Value: wire.Const{Type: catalog.Text, Data: []byte("x")}, Count: 2}, {Value: wire.Const{Null: true}}},
		Verdicts:   []wire.Verdict{{OID: 1, Detail: "differs"}, {}},
	}
	seeds := [][]byte{wire.AppendResponse(nil, wire.Header{Op: wire.OpSync}, &wire.Response{Refusal: "no"})}
	for _, op := range []wire.Op{wire.OpEstimate, wire.OpStatus, wire.OpColumn, wire.OpVerify, wire.OpSources} {
		seeds = append(seeds, wire.AppendResponse(nil, wire.Header{Op: op}, response))
	}
	args := []string{strconv.Itoa(*fuzzRounds)}
	for i, seed := range seeds {
		path := filepath.Join(directory, fmt.Sprint("seed", i))
		testbed.Must(t, os.WriteFile(path, seed, 0o600))
		args = append(args, path)
	}

	result := testbed.Capture(t, exec.Command(fuzzer, args...))
	if result.Code != 0 {
		t.Fatal(result)
	}
	t.Log(result.Stdout)
}
