package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The first slice's length is a multiple of 8, or of 32 for a reduction.
func floatKernels() []kernel {
	return []kernel{
		{name: "hadamard", params: "dst, a, b []float64", emit: target.hadamard},
		{name: "dot", params: "a, b []float64", result: "float64", emit: target.dot},
		{name: "sum", params: "a []float64", result: "float64", emit: target.sum},
		{name: "conjugateMultiply", params: "dstRe, dstIm, aRe, aIm, bRe, bIm []float64", emit: target.conjugateMultiply},
		{name: "widen", params: "dst []float64, src []int32", emit: func(t target) { t.widen(false) }},
		{name: "addWidened", params: "dst []float64, src []int32", emit: func(t target) { t.widen(true) }},
	}
}

func (t target) hadamard() {
	dst, a, b := pointer(Param("dst")), pointer(Param("a")), pointer(Param("b"))
	loop("next", length("dst"), t.doubles(), func(i Register) {
		VMOVUPD(t.mul(t.load(a.Idx(i, 8)), b.Idx(i, 8)), dst.Idx(i, 8))
	})
}

func (t target) dot() {
	a, b := pointer(Param("a")), pointer(Param("b"))
	t.reduce(func(sum vector, i Register, offset int) {
		VFMADD231PD(b.Idx(i, 8).Offset(offset), t.load(a.Idx(i, 8).Offset(offset)), sum)
	})
}

func (t target) sum() {
	a := pointer(Param("a"))
	t.reduce(func(sum vector, i Register, offset int) { VADDPD(a.Idx(i, 8).Offset(offset), sum, sum) })
}

// reduce keeps several sums to hide the latency of adding.
func (t target) reduce(accumulate func(sum vector, i Register, offset int)) {
	const step = 32
	sums := make([]vector, step/t.doubles())
	for k := range sums {
		sums[k] = t.zero()
	}
	loop("next", length("a"), step, func(i Register) {
		for k, sum := range sums {
			accumulate(sum, i, k*t.bytes)
		}
	})
	for len(sums) > 1 {
		sums = append(sums[2:], t.add(sums[0], sums[1]))
	}
	sum, upper := sums[0], YMM()
	if t == avx512 {
		VEXTRACTF64X4(U8(1), sum, upper)
		VADDPD(upper, sum.AsY(), sum.AsY())
	}
	VEXTRACTF128(U8(1), sum.AsY(), upper.AsX())
	VADDPD(upper.AsX(), sum.AsX(), sum.AsX())
	VHADDPD(sum.AsX(), sum.AsX(), sum.AsX())
	Store(sum.AsX(), ReturnIndex(0))
}

func (t target) conjugateMultiply() {
	parts := func(name string) place { return place{pointer(Param(name + "Re")), pointer(Param(name + "Im"))} }
	dst, a, b := parts("dst"), parts("a"), parts("b")
	loop("next", length("dstRe"), t.doubles(), func(i Register) {
		dst.index(i).store(t.timesConjugate(t.loadComplex(b.index(i)), t.loadComplex(a.index(i))))
	})
}

func (t target) widen(add bool) {
	dst, src := pointer(Param("dst")), pointer(Param("src"))
	loop("next", length("dst"), t.doubles(), func(i Register) {
		v := t.op(VCVTDQ2PD, src.Idx(i, 4))
		if add {
			v = t.add(v, dst.Idx(i, 8))
		}
		VMOVUPD(v, dst.Idx(i, 8))
	})
}
