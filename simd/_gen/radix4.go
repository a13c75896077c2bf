package main

import (
	"sync"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// quad is the four inputs or outputs of a radix-4 step.
type quad [4]pair

// powers holds w, w² and w³. Computing the last two keeps the table of roots
// at a third of the size, which leaves more of the cache to the data.
type powers [3]pair

func (t target) powers(w pair) powers {
	square := pair{t.mul(w.re, w.re), t.mul(t.add(w.re, w.re), w.im)}
	VFNMADD231PD(w.im, w.im, square.re)
	cube := pair{t.mul(square.re, w.re), t.mul(square.re, w.im)}
	VFNMADD231PD(square.im, w.im, cube.re)
	VFMADD231PD(square.im, w.re, cube.im)
	return powers{w, square, cube}
}

func (t target) split(x quad, w powers) (y quad) {
	evenSum, evenDifference := t.butterfly(x[0], t.times(x[2], w[1]))
	oddSum, oddDifference := t.butterfly(t.times(x[1], w[0]), t.times(x[3], w[2]))
	y[0], y[1] = t.butterfly(evenSum, oddSum)
	y[3], y[2] = t.butterflyI(evenDifference, oddDifference)
	return y
}

func (t target) merge(y quad, w powers) (x quad) {
	lowSum, lowDifference := t.butterfly(y[0], y[1])
	highSum, highDifference := t.butterfly(y[2], y[3])
	x[0], x[2] = t.butterfly(lowSum, highSum)
	x[1], x[3] = t.butterflyI(lowDifference, highDifference)
	for k := 1; k < 4; k++ {
		x[k] = t.timesConjugate(x[k], w[k-1])
	}
	return x
}

// steps applies step to each run of 4q values. q is a multiple of 8.
func (t target) steps(step func(quad, powers) quad) {
	b, roots, bytes := blockParam("b"), blockParam("roots"), integer(Param("q"))
	SHLQ(U8(3), bytes)
	s := newStride(bytes)
	quarter := func(k int) place { return place{s.part(b.re, k), s.part(b.im, k)} }
	loop("run", integer(Param("roots").Field("re").Len()), 1, func(run Register) {
		root := roots.index(run)
		w := t.powers(pair{t.op(VBROADCASTSD, root.re), t.op(VBROADCASTSD, root.im)})
		loop("next", bytes, t.bytes, func(Register) {
			var x quad
			for k := range x {
				x[k] = t.loadComplex(quarter(k))
			}
			for k, z := range step(x, w) {
				quarter(k).store(z)
			}
			b.advance(U8(t.bytes))
		})
		b.advance(s.times3)
	})
}

// A leaf is a 4×4 matrix with a row in each of four vectors. AVX-512 holds a
// second leaf in their upper halves.
const (
	rowBytes  = 4 * 8
	leafBytes = 4 * rowBytes
)

func (t target) splitLeaves() {
	t.eachLeaf(func(l leaf, x quad) quad {
		x = l.transpose(t.split(x, l.powers()))
		return t.split(x, l.childPowers())
	})
}

func (t target) mergeLeaves() {
	t.eachLeaf(func(l leaf, x quad) quad {
		x = l.transpose(t.merge(x, l.childPowers()))
		return t.merge(x, l.powers())
	})
}

type leaf struct {
	t                 target
	roots, childRoots place
	upperHalf         OpmaskVirtual // AVX-512 only, like the permutations
	lows, highs       vector
}

func (t target) eachLeaf(transform func(leaf, quad) quad) {
	b := blockParam("b")
	l := leaf{t: t, roots: blockParam("roots"), childRoots: blockParam("childRoots")}
	if t == avx512 {
		bits := GP32()
		MOVL(U32(0xf0), bits)
		l.upperHalf = K()
		KMOVB(bits, l.upperHalf)
		l.lows, l.highs = t.load(leafPermutations()), t.load(leafPermutations().Offset(t.bytes))
	}
	leaves := t.bytes / rowBytes
	loop("next", integer(Param("roots").Field("re").Len()), leaves, func(Register) {
		var x quad
		for k := range x {
			row := b.offset(k * rowBytes)
			x[k] = pair{t.loadRow(row.re), t.loadRow(row.im)}
		}
		for k, z := range transform(l, x) {
			row := b.offset(k * rowBytes)
			t.storeRow(z.re, row.re)
			t.storeRow(z.im, row.im)
		}
		b.advance(U32(leaves * leafBytes))
		l.roots.advance(U8(leaves * 8))
		l.childRoots.advance(U8(t.bytes))
	})
}

var leafPermutations = sync.OnceValue(func() Mem {
	return table("leafPermutations", 8, 0, 1, 8, 9, 4, 5, 12, 13, 2, 3, 10, 11, 6, 7, 14, 15)
})

func (t target) loadRow(from Mem) vector {
	if t == avx2 {
		return t.load(from)
	}
	return t.op(VINSERTF64X4, U8(1), from.Offset(leafBytes), t.op(VBROADCASTF64X4, from))
}

func (t target) storeRow(v vector, to Mem) {
	VMOVUPD(v.AsY(), to)
	if t == avx512 {
		VEXTRACTF64X4(U8(1), v, to.Offset(leafBytes))
	}
}

func (l leaf) powers() powers {
	spread := func(root Mem) vector {
		v := l.t.op(VBROADCASTSD, root)
		if l.t == avx512 {
			VBROADCASTSD(root.Offset(8), l.upperHalf, v)
		}
		return v
	}
	return l.t.powers(pair{spread(l.roots.re), spread(l.roots.im)})
}

func (l leaf) childPowers() powers { return l.t.powers(l.t.loadComplex(l.childRoots)) }

func (l leaf) transpose(x quad) (y quad) {
	y[0].re, y[1].re, y[2].re, y[3].re = l.transposeRows(x[0].re, x[1].re, x[2].re, x[3].re)
	y[0].im, y[1].im, y[2].im, y[3].im = l.transposeRows(x[0].im, x[1].im, x[2].im, x[3].im)
	return y
}

func (l leaf) transposeRows(r0, r1, r2, r3 vector) (c0, c1, c2, c3 vector) {
	c0, c2 = l.swapCorners(l.t.op(VUNPCKLPD, r1, r0), l.t.op(VUNPCKLPD, r3, r2))
	c1, c3 = l.swapCorners(l.t.op(VUNPCKHPD, r1, r0), l.t.op(VUNPCKHPD, r3, r2))
	return c0, c1, c2, c3
}

// swapCorners exchanges the right half of row a with the left half of row b.
func (l leaf) swapCorners(a, b vector) (lows, highs vector) {
	lows, highs = l.t.vector(), a
	if l.t == avx2 {
		VPERM2F128(U8(0x20), b, a, lows)
		VPERM2F128(U8(0x31), b, a, highs)
		return lows, highs
	}
	VMOVUPD(a, lows)
	VPERMT2PD(b, l.lows, lows)
	VPERMT2PD(b, l.highs, highs)
	return lows, highs
}
