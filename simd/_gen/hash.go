package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The number of codes is a multiple of 32 to hash, or of 8 to add.
func hashKernels() []kernel {
	return []kernel{
		{name: "hashKeys", params: "codes []uint32, keys []uint64, seed, signMask uint64", emit: target.hashKeys},
		{name: "addSigned", params: "counters []int32, codes []uint32, delta int32", emit: target.addSigned, avx2Only: true},
	}
}

var mixMultipliers = [2]uint64{0xff51afd7ed558ccd, 0xc4ceb9fe1a85ec53}

// halves is a vector of 64-bit words, as two vectors of 32-bit lanes.
type halves struct{ low, high vector }

// mixer emits all of Mix but its last step. Mix is one long chain of dependent
// instructions, so several vectors go through it abreast.
type mixer func(words [4]vector) [2]halves

func (t target) hashKeys() {
	codes, keys := pointer(Param("codes")), pointer(Param("keys"))
	seed, binMask, shifts := t.broadcast(8, integer(Param("seed"))), t.constant(4, 0xffffff), t.signShifts()
	mix := map[target]func() mixer{avx512: mixWords, avx2: mixHalves}[t]()
	var words [4]vector
	loop("next", length("codes"), len(words)*t.bytes/8, func(i Register) {
		for k := range words {
			words[k] = t.xor(seed, keys.Idx(i, 8).Offset(k*t.bytes))
		}
		for k, h := range mix(words) {
			bin := t.op(VANDPD, binMask, t.shiftAndXor(h))
			sign := t.xor(t.op(VPSRLVD, shifts[0], h.high), t.op(VPSRLVD, shifts[1], h.high))
			code := t.op(VORPD, bin, t.op(VPSLLD, U8(31), sign))
			if t == avx2 {
				code = t.op(VPERMQ, U8(0xd8), code)
			}
			at := codes.Idx(i, 4).Offset(k * t.bytes)
			VMOVUPD(t.op(VPADDD, at, code), at)
		}
	})
}

// shiftAndXor returns the low half of x ^ x>>33. The high half stays as it is.
func (t target) shiftAndXor(x halves) vector { return t.xor(x.low, t.op(VPSRLD, U8(1), x.high)) }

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

func mixWords() mixer {
	t := avx512
	multipliers := []vector{t.constant(8, mixMultipliers[0]), t.constant(8, mixMultipliers[1])}
	evens, odds := t.load(table("evens", 4, sequence(0, 2, 16)...)), t.load(table("odds", 4, sequence(1, 2, 16)...))
	return func(words [4]vector) (mixed [2]halves) {
		for _, multiplier := range multipliers {
			for _, x := range words {
				VXORPD(t.op(VPSRLQ, U8(33), x), x, x)
			}
			for _, x := range words {
				VPMULLQ(multiplier, x, x)
			}
		}
		for k := range mixed {
			mixed[k] = halves{t.load(words[2*k]), words[2*k]}
			VPERMT2D(words[2*k+1], evens, mixed[k].low)
			VPERMT2D(words[2*k+1], odds, mixed[k].high)
		}
		return mixed
	}
}

// mixHalves builds the 64-bit product that AVX2 lacks from 32-bit ones. It
// leaves the middle two quarters of each result exchanged.
func mixHalves() mixer {
	t := avx2
	var multipliers []halves
	for _, c := range mixMultipliers {
		multipliers = append(multipliers, halves{t.constant(4, c), t.constant(4, c>>32)})
	}
	halve := func(a, b vector) halves { return halves{t.op(VSHUFPS, U8(0x88), b, a), t.op(VSHUFPS, U8(0xdd), b, a)} }
	return func(words [4]vector) [2]halves {
		mixed := [2]halves{halve(words[0], words[1]), halve(words[2], words[3])}
		for _, c := range multipliers {
			for k, x := range mixed {
				mixed[k].low = t.shiftAndXor(x)
			}
			for k, x := range mixed {
				cross := t.op(VPADDD, t.op(VPMULLD, c.low, x.high), t.op(VPMULLD, c.high, x.low))
				product := halve(
					t.op(VPMULUDQ, c.low, t.op(VPUNPCKLDQ, x.low, x.low)),
					t.op(VPMULUDQ, c.low, t.op(VPUNPCKHDQ, x.low, x.low)))
				mixed[k] = halves{product.low, t.op(VPADDD, cross, product.high)}
			}
		}
		return mixed
	}
}

// addSigned is scalar, because codes of one vector may share a counter.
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
