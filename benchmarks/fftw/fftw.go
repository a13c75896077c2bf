//go:build fftw

package main

/*
#cgo CFLAGS: -O3 -march=native
#cgo LDFLAGS: -lfftw3 -lm
#include <fftw3.h>

static void conjugate_multiply(fftw_complex *restrict dst, fftw_complex *restrict a,
                               fftw_complex *restrict b, int count, double scale)
{
	for (int i = 0; i < count; i++) {
		dst[i][0] = (a[i][0] * b[i][0] + a[i][1] * b[i][1]) * scale;
		dst[i][1] = (a[i][0] * b[i][1] - a[i][1] * b[i][0]) * scale;
	}
}

static const char *version(void) { return fftw_version; }
*/
import "C"

import "unsafe"

// reference correlates two signals with FFTW, in buffers that FFTW aligned.
type reference struct {
	n                 int
	x, y, result      *C.double
	a, b, product     *C.fftw_complex
	forward, backward C.fftw_plan
}

func fftwVersion() string { return C.GoString(C.version()) }

func newReference(x, y []float64) *reference {
	r := &reference{n: len(x)}
	for _, p := range []**C.double{&r.x, &r.y, &r.result} {
		*p = C.fftw_alloc_real(C.size_t(r.n))
	}
	for _, p := range []**C.fftw_complex{&r.a, &r.b, &r.product} {
		*p = C.fftw_alloc_complex(C.size_t(r.n/2 + 1))
	}
	// Planning overwrites the buffers, so it comes first.
	r.forward = C.fftw_plan_dft_r2c_1d(C.int(r.n), r.x, r.a, C.FFTW_MEASURE)
	r.backward = C.fftw_plan_dft_c2r_1d(C.int(r.n), r.product, r.result, C.FFTW_MEASURE)
	copy(r.floats(r.x), x)
	copy(r.floats(r.y), y)
	return r
}

func (r *reference) floats(p *C.double) []float64 { return unsafe.Slice((*float64)(p), r.n) }

func (r *reference) transform() { C.fftw_execute(r.forward) }

func (r *reference) correlate() {
	r.transform()
	C.fftw_execute_dft_r2c(r.forward, r.y, r.b)
	C.conjugate_multiply(r.product, r.a, r.b, C.int(r.n/2+1), 1/C.double(r.n))
	C.fftw_execute(r.backward)
}

func (r *reference) close() {
	C.fftw_destroy_plan(r.forward)
	C.fftw_destroy_plan(r.backward)
	for _, p := range []*C.double{r.x, r.y, r.result} {
		C.fftw_free(unsafe.Pointer(p))
	}
	for _, p := range []*C.fftw_complex{r.a, r.b, r.product} {
		C.fftw_free(unsafe.Pointer(p))
	}
}
