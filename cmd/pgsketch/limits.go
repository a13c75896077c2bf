package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/preflight"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// leastMemory leaves room for the runtime, the connections and a small sketch of each table.
const leastMemory = display.Size(32 << 20)

// limits are the flags that run obeys and check foretells.
type limits struct {
	memory   display.Size
	keepRows display.Quantity
}

func defaultLimits() *limits { return &limits{memory: 1 << 30, keepRows: 4_000_000} }

func addLimitFlags(cmd *cobra.Command) *limits {
	l := defaultLimits()
	cmd.Flags().Var(&l.memory, "memory", "the most memory that the sidecar may use")
	cmd.Flags().Var(&l.keepRows, "keep-rows", "keep a table of up to this many `rows`, such as 4M, whole, and a sample of a larger one; 0 keeps sketches only")
	return l
}

func (l *limits) check() error {
	if l.memory < leastMemory {
		return usageError{fmt.Errorf("--memory %s is too little: give at least %s", l.memory, leastMemory)}
	}
	if l.keepRows < 0 {
		return usageError{errors.New("--keep-rows cannot be negative")}
	}
	return nil
}

func (l *limits) preflight() preflight.Options {
	return preflight.Options{Memory: int64(l.memory), KeepRows: int(l.keepRows)}
}
