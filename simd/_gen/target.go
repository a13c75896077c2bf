package main

import (
	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/gotypes"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// target is an instruction set. Its methods emit code and return the register
// that holds the result.
type target struct {
	name  string // as in package isa
	bytes int    // in a vector
}

var (
	avx512 = target{"AVX512", 64}
	avx2   = target{"AVX2", 32}
)

type vector = VecVirtual

// doubles is the number of float64s in a vector.
func (t target) doubles() int { return t.bytes / 8 }

func (t target) vector() vector {
	if t == avx512 {
		return ZMM()
	}
	return YMM()
}

// op applies an instruction to a new register. Operands are in Go's order,
// which is the reverse of Intel's.
func (t target) op(instruction func(...Op), operands ...Op) vector {
	v := t.vector()
	instruction(append(operands, v)...)
	return v
}

func (t target) load(from Op) vector { return t.op(VMOVUPD, from) }
func (t target) add(a, b Op) vector  { return t.op(VADDPD, b, a) }
func (t target) sub(a, b Op) vector  { return t.op(VSUBPD, b, a) }
func (t target) mul(a, b Op) vector  { return t.op(VMULPD, b, a) }
func (t target) xor(a, b Op) vector  { return t.op(VXORPD, b, a) }

func (t target) zero() vector {
	v := t.vector()
	VXORPD(v, v, v)
	return v
}

var broadcasts = map[int]func(...Op){1: VPBROADCASTB, 2: VPBROADCASTW, 4: VPBROADCASTD, 8: VPBROADCASTQ}

// broadcast fills a vector with the low size bytes of a 64-bit register.
func (t target) broadcast(size int, from Register) vector {
	x := XMM()
	VMOVQ(from, x)
	return t.op(broadcasts[size], x)
}

// constant fills a vector with the low size bytes of value.
func (t target) constant(size int, value uint64) vector {
	r := GP64()
	MOVQ(U64(value), r)
	return t.broadcast(size, r)
}

// table emits read-only data of size bytes an element.
func table(name string, size int, values ...uint64) Mem {
	data := GLOBL(name, RODATA|NOPTR)
	var word uint64
	for i, value := range values {
		word |= value << (i * size % 8 * 8)
		if end := (i + 1) * size; end%8 == 0 {
			DATA(end-8, U64(word))
			word = 0
		}
	}
	return data
}

// sequence returns n values from first, step apart.
func sequence(first, step, n int) []uint64 {
	values := make([]uint64, n)
	for i := range values {
		values[i] = uint64(first + i*step)
	}
	return values
}

func integer(c gotypes.Component) GPVirtual {
	r := GP64()
	Load(c, r)
	return r
}

func pointer(slice gotypes.Component) Mem { return Mem{Base: integer(slice.Base())} }

func length(name string) GPVirtual { return integer(Param(name).Len()) }

func clone(r Register) GPVirtual {
	c := GP64()
	MOVQ(r, c)
	return c
}

// loop runs body for i = 0, step, 2*step and so on below n.
func loop(name string, n Register, step int, body func(i Register)) {
	i := GP64()
	XORL(i.As32(), i.As32())
	JMP(LabelRef(name + "_test"))
	Label(name)
	body(i)
	ADDQ(U32(step), i)
	Label(name + "_test")
	CMPQ(i, n)
	JLT(LabelRef(name))
}
