package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// pair is a vector of complex numbers in registers.
type pair struct{ re, im vector }

// place is where a pair lives in memory.
type place struct{ re, im Mem }

func blockParam(name string) place {
	return place{pointer(Param(name).Field("re")), pointer(Param(name).Field("im"))}
}

func (p place) index(i Register) place { return place{p.re.Idx(i, 8), p.im.Idx(i, 8)} }
func (p place) offset(bytes int) place { return place{p.re.Offset(bytes), p.im.Offset(bytes)} }

func (p place) advance(bytes Op) {
	ADDQ(bytes, p.re.Base)
	ADDQ(bytes, p.im.Base)
}

func (p place) store(z pair) {
	VMOVUPD(z.re, p.re)
	VMOVUPD(z.im, p.im)
}

func (t target) loadComplex(p place) pair { return pair{t.load(p.re), t.load(p.im)} }

// times returns z * w, overwriting z.
func (t target) times(z, w pair) pair {
	re := t.mul(z.re, w.re)
	VMULPD(w.im, z.re, z.re)
	VFNMADD231PD(w.im, z.im, re)
	VFMADD231PD(w.re, z.im, z.re)
	return pair{re, z.re}
}

// timesConjugate returns z * conj(w), overwriting z.
func (t target) timesConjugate(z, w pair) pair {
	re := t.mul(z.re, w.re)
	VMULPD(w.im, z.re, z.re)
	VFMADD231PD(w.im, z.im, re)
	VFMSUB231PD(w.re, z.im, z.re)
	return pair{re, z.re}
}

func (t target) sumAndDifference(a, b vector) (sum, difference vector) {
	return t.add(a, b), t.sub(a, b)
}

// butterfly returns a + b and a - b.
func (t target) butterfly(a, b pair) (sum, difference pair) {
	sum.re, difference.re = t.sumAndDifference(a.re, b.re)
	sum.im, difference.im = t.sumAndDifference(a.im, b.im)
	return sum, difference
}

// butterflyI returns a + ib and a - ib.
func (t target) butterflyI(a, b pair) (sum, difference pair) {
	difference.re, sum.re = t.sumAndDifference(a.re, b.im)
	sum.im, difference.im = t.sumAndDifference(a.im, b.re)
	return sum, difference
}
