package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// A range kernel takes exactly 64 values for each word of dst.
func filterKernels() []kernel {
	kernels := []kernel{
		{name: "positions", params: "dst []uint32, bitmap []uint64", result: "int", emit: target.positions},
	}
	for _, size := range []int{1, 2, 4, 8} {
		kernels = append(kernels, kernel{
			name:   fmt.Sprint("rangeInt", 8*size),
			params: fmt.Sprintf("dst []uint64, v []int%d, lo, hi int%[1]d", 8*size),
			twin:   "rangeGo",
			emit:   func(t target) { t.filter(size) },
		})
	}
	return kernels
}

func (t target) filter(size int) {
	dst, v := pointer(Param("dst")), pointer(Param("v"))
	lo, hi := t.broadcast(size, integer(Param("lo"))), t.broadcast(size, integer(Param("hi")))
	loop("next", length("dst"), 1, func(i Register) {
		if t == avx512 {
			filterWordAVX512(dst.Idx(i, 8), v, size, lo, hi)
		} else {
			filterWordAVX2(dst.Idx(i, 8), v, size, lo, hi)
		}
		ADDQ(U32(64*size), v.Base)
	})
}

func filterWordAVX512(word, v Mem, size int, lo, hi vector) {
	const atMost, atLeast = U8(2), U8(5)
	compare := map[int]func(...Op){1: VPCMPB, 2: VPCMPW, 4: VPCMPD, 8: VPCMPQ}[size]
	store := map[int]func(_, _ Op){1: KMOVQ, 2: KMOVD, 4: KMOVW, 8: KMOVB}[size]
	for k := range size {
		values, inside := avx512.load(v.Offset(64*k)), K()
		compare(atLeast, lo, values, inside)
		compare(atMost, hi, values, inside, inside)
		store(inside, word.Offset(k*8/size))
	}
}

func filterWordAVX2(word, v Mem, size int, lo, hi vector) {
	greater := map[int]func(...Op){1: VPCMPGTB, 2: VPCMPGTW, 4: VPCMPGTD, 8: VPCMPGTQ}[size]
	outside := func(k int) vector {
		values, below := avx2.load(v.Offset(32*k)), YMM()
		greater(values, lo, below)
		greater(hi, values, values)
		VPOR(below, values, values)
		return values
	}
	var bits GPVirtual
	// There is no move-mask for 16-bit lanes, so they are packed to bytes.
	lanes := map[int]int{1: 32, 2: 32, 4: 8, 8: 4}[size]
	for k := range 64 / lanes {
		mask := GP64()
		switch size {
		case 1:
			VPMOVMSKB(outside(k), mask.As32())
		case 2:
			packed := avx2.op(VPACKSSWB, outside(2*k+1), outside(2*k))
			VPMOVMSKB(avx2.op(VPERMQ, U8(0xd8), packed), mask.As32())
		case 4:
			VMOVMSKPS(outside(k), mask.As32())
		case 8:
			VMOVMSKPD(outside(k), mask.As32())
		}
		if k == 0 {
			bits = mask
			continue
		}
		SHLQ(U8(k*lanes), mask)
		ORQ(mask, bits)
	}
	NOTQ(bits)
	MOVQ(bits, word)
}

// positions writes more indexes than a word has bits and then advances by the
// true count, which spares it a branch per bit.
func (t target) positions() {
	dst, bitmap, n := pointer(Param("dst")), pointer(Param("bitmap")), GP64()
	XORL(n.As32(), n.As32())
	base, sixtyFour := t.zero(), t.constant(4, 64)
	var expand func(i, word, count GPVirtual, out Mem)
	if t == avx512 {
		expand = compressPositions(base)
	} else {
		expand = lookUpPositions(base)
	}
	loop("next", length("bitmap"), 1, func(i Register) {
		word, count, out := GP64(), GP64(), GP64()
		MOVQ(bitmap.Idx(i, 8), word)
		POPCNTQ(word, count)
		LEAQ(dst.Idx(n, 4), out)
		ADDQ(count, n)
		expand(clone(i), word, count, Mem{Base: out})
		Label("expanded")
		VPADDD(sixtyFour, base, base)
	})
	Store(n, ReturnIndex(0))
}

func compressPositions(base vector) func(i, word, count GPVirtual, out Mem) {
	indexes := avx512.load(table("byteIndexes", 1, sequence(0, 1, 64)...))
	return func(_, word, count GPVirtual, out Mem) {
		mask := K()
		KMOVQ(word, mask)
		// Merging into a copy avoids the zeroing form's false dependency on Zen.
		packed := avx512.load(indexes)
		VPCOMPRESSB(indexes, mask, packed)
		for k := range 4 {
			sixteen := packed.AsX()
			if k == 1 {
				CMPQ(count, U8(16))
				JLE(LabelRef("expanded"))
			}
			if k > 0 {
				sixteen = XMM()
				VEXTRACTI32X4(U8(k), packed, sixteen)
			}
			VMOVUPD(avx512.op(VPADDD, base, avx512.op(VPMOVZXBD, sixteen)), out.Offset(64*k))
		}
	}
}

func lookUpPositions(base vector) func(i, word, count GPVirtual, out Mem) {
	var setBits []uint64
	for b := range 256 {
		var row []uint64
		for bit := range uint64(8) {
			if b>>bit&1 != 0 {
				row = append(row, bit)
			}
		}
		setBits = append(setBits, append(row, make([]uint64, 8-len(row))...)...)
	}
	rows, eight := GP64(), avx2.constant(4, 8)
	LEAQ(table("setBits", 1, setBits...), rows)
	return func(i, word, count GPVirtual, out Mem) {
		const sparse = 4
		CMPQ(count, U8(sparse))
		JGT(LabelRef("dense"))
		SHLQ(U8(6), i)
		for k := range sparse {
			bit := GP64()
			TZCNTQ(word, bit)
			ADDQ(i, bit)
			MOVL(bit.As32(), out.Offset(4*k))
			BLSRQ(word, word)
		}
		JMP(LabelRef("expanded"))
		Label("dense")
		first := base
		for range 8 {
			b := GP64()
			MOVBQZX(word.As8(), b)
			SHRQ(U8(8), word)
			VMOVUPD(avx2.op(VPADDD, first, avx2.op(VPMOVZXBD, Mem{Base: rows}.Idx(b, 8))), out)
			POPCNTQ(b, b)
			LEAQ(out.Idx(b, 4), out.Base)
			first = avx2.op(VPADDD, eight, first)
		}
	}
}
