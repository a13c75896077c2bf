// Package accuracy holds the tests of estimates on real data, through the whole path: replication, the
// sidecar, the planner hook and plain EXPLAIN. They need the build tag realdata and the data sets in
// the directory that PGSKETCH_TEST_DATA names:
//
//	go test -tags realdata -v ./test/accuracy       # what CI runs
//	go test -tags realdata -v ./test/accuracy -all  # every setting in every history
package accuracy
