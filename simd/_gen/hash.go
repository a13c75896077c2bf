package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The number of codes is a multiple of 16.
func hashKernels() []kernel {
	return []kernel{
		{name: "hashKeys", params: "codes []uint32, keys []uint64, seed, signMask uint64", emit: target.hashKeys},
		{name: "addSigned", params: "counters []int32, codes []uint32, delta int32", emit: target.addSigned},
	}
}

func (t target) hashKeys() {
	codes, keys := pointer(Param("codes")), pointer(Param("keys"))
	seed, binMask := t.broadcast(8, integer(Param("seed"))), t.constant(4, 0xffffff)
	multipliers := []func(vector) vector{t.multiplier(0xff51afd7ed558ccd), t.multiplier(0xc4ceb9fe1a85ec53)}
	shifts, halves := t.signShifts(), t.halver()
	loop("next", length("codes"), t.bytes/4, func(i Register) {
		var h [2]vector
		for k := range h {
			h[k] = t.xor(seed, keys.Idx(i, 8).Offset(k*t.bytes))
			for _, multiply := range multipliers {
				h[k] = multiply(t.xor(h[k], t.op(VPSRLQ, U8(33), h[k])))
			}
		}
		// The last step of Mix changes only the low half.
		low, high := halves(h[0], h[1])
		bin := t.op(VANDPD, binMask, t.xor(low, t.op(VPSRLD, U8(1), high)))
		sign := t.xor(t.op(VPSRLVD, shifts[0], high), t.op(VPSRLVD, shifts[1], high))
		code := t.op(VORPD, bin, t.op(VPSLLD, U8(31), sign))
		if t == avx2 {
			code = t.op(VPERMQ, U8(0xd8), code)
		}
		VMOVUPD(t.op(VPADDD, codes.Idx(i, 4), code), codes.Idx(i, 4))
	})
}

// signShifts finds signMask's bits in the high half. A missing bit gives a
// shift of 32, which yields zero.
func (t target) signShifts() (shifts [2]vector) {
	mask := integer(Param("signMask"))
	SHRQ(U8(32), mask)
	for k := range shifts {
		bit := GP64()
		TZCNTL(mask.As32(), bit.As32())
		BLSRQ(mask, mask)
		shifts[k] = t.broadcast(4, bit)
	}
	return shifts
}

// multiplier returns an emitter of 64-bit products with c.
func (t target) multiplier(c uint64) func(vector) vector {
	low := t.constant(8, c)
	if t == avx512 {
		// Multiplying in place avoids a false dependency on Intel's cores.
		return func(x vector) vector { VPMULLQ(low, x, x); return x }
	}
	high := t.constant(8, c>>32)
	return func(x vector) vector {
		cross := t.op(VPADDQ, t.op(VPMULUDQ, high, x), t.op(VPMULUDQ, low, t.op(VPSRLQ, U8(32), x)))
		return t.op(VPADDQ, t.op(VPMULUDQ, low, x), t.op(VPSLLQ, U8(32), cross))
	}
}

// halver returns an emitter that gathers the low and the high halves of the
// words in a and b. AVX2 leaves the middle two quarters exchanged.
func (t target) halver() func(a, b vector) (low, high vector) {
	if t == avx2 {
		return func(a, b vector) (low, high vector) {
			return t.op(VSHUFPS, U8(0x88), b, a), t.op(VSHUFPS, U8(0xdd), b, a)
		}
	}
	evens, odds := t.load(table("evens", 4, sequence(0, 2, 16)...)), t.load(table("odds", 4, sequence(1, 2, 16)...))
	return func(a, b vector) (low, high vector) {
		low = t.load(a)
		VPERMT2D(b, evens, low)
		VPERMT2D(b, odds, a)
		return low, a
	}
}

func (t target) addSigned() {
	counters, codes, mask, delta := pointer(Param("counters")), pointer(Param("codes")), length("counters"), integer(Param("delta"))
	negated := clone(delta)
	NEGQ(negated)
	NEGQ(mask)
	loop("next", length("codes"), 8, func(i Register) {
		for k := range 8 {
			code, signed := GP64(), clone(delta)
			MOVL(codes.Idx(i, 4).Offset(4*k), code.As32())
			TESTL(code.As32(), code.As32())
			CMOVLMI(negated.As32(), signed.As32())
			ANDNL(code.As32(), mask.As32(), code.As32())
			ADDL(signed.As32(), counters.Idx(code, 4))
		}
	})
}
