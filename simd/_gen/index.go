package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

func indexKernels() (kernels []kernel) {
	for _, size := range []int{4, 8} {
		kernels = append(kernels, kernel{
			name:    fmt.Sprint("indexUint", 8*size),
			params:  fmt.Sprintf("v []uint%d, x uint%[1]d", 8*size),
			result:  "int",
			twin:    "indexGo",
			emit:    func(t target) { t.index(size) },
			accepts: func(t target) string { return fmt.Sprint("len(v) >= ", t.bytes/size) },
		})
	}
	return kernels
}

// index scans all of v from the end and keeps the last match, so that no
// branch depends on the data. The final vector may overlap the one before.
func (t target) index(size int) {
	v, i, x := pointer(Param("v")), length("v"), t.broadcast(size, integer(Param("x")))
	found, zero, mask := GP64(), GP64(), GP64()
	MOVQ(I32(-1), found)
	XORL(zero.As32(), zero.As32())
	equal := map[int]func(...Op){4: VPCMPEQD, 8: VPCMPEQQ}[size]
	Label("previous")
	SUBQ(U8(t.bytes/size), i)
	CMOVQLT(zero, i)
	if values := v.Idx(i, uint8(size)); t == avx512 {
		k := K()
		equal(values, x, k)
		KMOVW(k, mask.As32())
	} else {
		map[int]func(_, _ Op){4: VMOVMSKPS, 8: VMOVMSKPD}[size](t.op(equal, values, x), mask.As32())
	}
	TZCNTQ(mask, mask) // sets the carry if there is no match
	LEAQ(Mem{Base: i}.Idx(mask, 1), mask)
	CMOVQCC(mask, found)
	TESTQ(i, i)
	JNZ(LabelRef("previous"))
	Store(found, ReturnIndex(0))
}
