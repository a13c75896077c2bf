package fft

import (
	"math"
	"math/bits"
	"sync"
)

// The complex blocks form a binary tree, numbered as a heap. A block of m
// values at node t is a polynomial modulo x^m - c(t), where c(1) = -i, c(2t) is
// a square root of c(t), and c(2t+1) = -c(2t). A radix-4 step turns it into
// the blocks 4t to 4t+3 and needs only c(4t), which is the node's root. Roots
// do not depend on m, so one table serves every length.

const (
	// leafLen values take their last two radix-4 steps in registers.
	leafLen = 16
	// cachedLen values fit the first-level cache, and go level by level.
	cachedLen = 1024
)

// split transforms the block at a node. Its length is a power of four.
func (r *Real) split(b block, node int) {
	m := len(b.re)
	if m > cachedLen {
		split4(b, m/4, r.roots.slice(node, 1))
		for i := range 4 {
			r.split(b.slice(i*m/4, m/4), 4*node+i)
		}
		return
	}
	count := 1
	for ; m > leafLen; m, count = m/4, count*4 {
		split4(b, m/4, r.roots.slice(node*count, count))
	}
	switch m {
	case leafLen:
		splitLeaves(b, r.roots.slice(node*count, count), r.roots.slice(4*node*count, 4*count))
	case 4:
		split4Go(b, 1, r.roots.slice(node, 1))
	}
}

// merge undoes split, times the block's length, from p into dst.
func (r *Real) merge(dst []float64, p product, at span, node int) {
	b := at.of(dst)
	if q := at.n / 4; at.n > cachedLen {
		for i := range 4 {
			r.merge(dst, p, span{at.re + i*q, at.im + i*q, q}, 4*node+i)
		}
		merge4(b, q, r.roots.slice(node, 1))
		return
	}
	p.evaluate(b, at)
	count := at.n / leafLen
	switch {
	case count > 0:
		mergeLeaves(b, r.roots.slice(node*count, count), r.roots.slice(4*node*count, 4*count))
	case at.n == 4:
		merge4Go(b, 1, r.roots.slice(node, 1))
	}
	for q := leafLen; q < at.n; q *= 4 {
		count /= 4
		merge4(b, q, r.roots.slice(node*count, count))
	}
}

var rootTable struct {
	sync.Mutex
	block
}

// sharedRoots returns the roots of the nodes below n. Nobody may change them.
func sharedRoots(n int) block {
	rootTable.Lock()
	defer rootTable.Unlock()
	if known := len(rootTable.re); known < n {
		grown := block{make([]float64, n), make([]float64, n)}
		copy(grown.re, rootTable.re)
		copy(grown.im, rootTable.im)
		for node := max(known, 1); node < n; node++ {
			width := 1 << (bits.Len(uint(node)) - 1)
			turns := float64(4*reverse(node-width, width)+1) / float64(16*width)
			grown.im[node], grown.re[node] = math.Sincos(-2 * math.Pi * turns)
		}
		rootTable.block = grown
	}
	return rootTable.slice(0, n)
}
