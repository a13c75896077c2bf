package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// Each kernel follows its twin in fft/twins.go, a vector at a time.
func fftKernels() []kernel {
	atLeast := func(slice string, vectors int) func(target) string {
		return func(t target) string { return fmt.Sprintf("len(%s) >= %d", slice, vectors*t.doubles()) }
	}
	const (
		folds   = "dst, src []float64"
		unfolds = "x []float64, scale float64"
		steps   = "b block, q int, roots block"
		leaves  = "b, roots, childRoots block"
	)
	return []kernel{
		{name: "fold4", params: folds, emit: target.fold4, accepts: atLeast("dst", 4)},
		{name: "fold8", params: folds, emit: target.fold8, accepts: atLeast("dst", 8)},
		{name: "unfold4", params: unfolds, emit: target.unfold4, accepts: atLeast("x", 4)},
		{name: "unfold8", params: unfolds, emit: target.unfold8, accepts: atLeast("x", 8)},
		{name: "split4", params: steps, emit: func(t target) { t.steps(t.split) }},
		{name: "merge4", params: steps, emit: func(t target) { t.steps(t.merge) }},
		{name: "splitLeaves", params: leaves, emit: target.splitLeaves, accepts: atLeast("b.re", 4)},
		{name: "mergeLeaves", params: leaves, emit: target.mergeLeaves, accepts: atLeast("b.re", 4)},
	}
}

// stride addresses up to eight equal parts of a slice from one pointer.
type stride struct{ times1, times3, times5, times7 GPVirtual }

func newStride(bytes GPVirtual) stride {
	s := stride{bytes, GP64(), GP64(), GP64()}
	LEAQ(Mem{Base: bytes}.Idx(bytes, 2), s.times3)
	LEAQ(Mem{Base: bytes}.Idx(bytes, 4), s.times5)
	LEAQ(Mem{Base: bytes}.Idx(s.times3, 2), s.times7)
	return s
}

func (s stride) part(p Mem, k int) Mem {
	return [...]Mem{
		p, p.Idx(s.times1, 1), p.Idx(s.times1, 2), p.Idx(s.times3, 1),
		p.Idx(s.times1, 4), p.Idx(s.times5, 1), p.Idx(s.times3, 2), p.Idx(s.times7, 1),
	}[k]
}

// parts loads and stores the current vector of a slice's kth part.
type parts struct {
	load  func(k int) vector
	store func(first, step int, v [4]vector)
}

// eachColumn cuts dst and src into n parts and runs body along them.
func (t target) eachColumn(dstName, srcName string, n int, body func(parts)) {
	dst, src, bytes := pointer(Param(dstName)), pointer(Param(srcName)), length(dstName)
	if n == 4 {
		ADDQ(bytes, bytes)
	}
	s := newStride(bytes)
	loop("next", bytes, t.bytes, func(Register) {
		body(parts{
			load: func(k int) vector { return t.load(s.part(src, k)) },
			store: func(first, step int, v [4]vector) {
				for k := range v {
					VMOVUPD(v[k], s.part(dst, first+k*step))
				}
			},
		})
		ADDQ(U8(t.bytes), src.Base)
		ADDQ(U8(t.bytes), dst.Base)
	})
}

func (t target) fold(x0, x1, x2, x3 vector) [4]vector {
	return [4]vector{t.add(x0, x2), t.add(x1, x3), t.sub(x0, x2), t.sub(x3, x1)}
}

func (t target) fold4() {
	t.eachColumn("dst", "src", 4, func(p parts) {
		p.store(0, 1, t.fold(p.load(0), p.load(1), p.load(2), p.load(3)))
	})
}

func (t target) fold8() {
	rootHalf := t.constant(8, math.Float64bits(math.Sqrt2/2))
	t.eachColumn("dst", "src", 8, func(p parts) {
		even := t.fold(p.load(0), p.load(2), p.load(4), p.load(6))
		odd := t.fold(p.load(1), p.load(3), p.load(5), p.load(7))
		p.store(0, 1, t.fold(even[0], odd[0], even[1], odd[1]))
		re, im := t.sumAndDifference(odd[3], odd[2])
		var out [4]vector
		out[0], out[1] = t.plusAndMinus(even[2], re, rootHalf)
		out[2], out[3] = t.plusAndMinus(even[3], im, rootHalf)
		p.store(4, 1, out)
	})
}

// plusAndMinus returns a + b*scale and a - b*scale, overwriting a.
func (t target) plusAndMinus(a, b, scale vector) (plus, minus vector) {
	plus = t.load(a)
	VFMADD231PD(scale, b, plus)
	VFNMADD231PD(scale, b, a)
	return plus, a
}

func (t target) unfold(u0, u1, re, im, scale vector) (x [4]vector) {
	x[0], x[2] = t.plusAndMinus(u0, re, scale)
	x[3], x[1] = t.plusAndMinus(u1, im, scale)
	return x
}

func (t target) scale() vector { return t.op(VBROADCASTSD, Load(Param("scale"), XMM())) }

func (t target) unfold4() {
	scale := t.scale()
	t.eachColumn("x", "x", 4, func(p parts) {
		p.store(0, 1, t.unfold(p.load(0), p.load(1), p.load(2), p.load(3), scale))
	})
}

func (t target) unfold8() {
	scale := t.scale()
	oddScale := t.mul(scale, t.constant(8, math.Float64bits(math.Sqrt2/2)))
	t.eachColumn("x", "x", 8, func(p parts) {
		u := t.unfold(p.load(0), p.load(1), p.load(2), p.load(3), scale)
		re0, re1 := t.sumAndDifference(p.load(4), p.load(5))
		im0, im1 := t.sumAndDifference(p.load(6), p.load(7))
		p.store(0, 2, t.unfold(u[0], u[2], re0, im0, scale))
		im1, re1 = t.sumAndDifference(re1, im1)
		p.store(1, 2, t.unfold(u[1], u[3], re1, im1, oddScale))
	})
}
