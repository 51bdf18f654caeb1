// Runs the VNNI kernels on any processor with AVX2, with each instruction written out from Intel's definition.
#include <immintrin.h>

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <random>

template <class Vector>
Vector dpbusd(Vector sums, Vector unsigned_bytes, Vector signed_bytes) {
    int32_t lanes[sizeof(Vector) / 4];
    memcpy(lanes, &sums, sizeof sums);
    for (size_t n = 0; n < sizeof(Vector); n++) lanes[n / 4] += ((uint8_t*)&unsigned_bytes)[n] * ((int8_t*)&signed_bytes)[n];
    memcpy(&sums, lanes, sizeof sums);
    return sums;
}

__m512 fused(__m512 a, __m512 b, __m512 c) {
    for (int n = 0; n < 16; n++) c[n] = fmaf(a[n], b[n], c[n]);
    return c;
}

#define VNNI_TARGET(features)
#define _mm256_dpbusd_avx_epi32 dpbusd
#define _mm512_dpbusd_epi32 dpbusd
#define _mm512_fmadd_ps fused
#define _mm512_setzero_ps() (__m512{})
#define _mm512_set1_ps(value) (__m512{} + (value))
#define _mm512_set1_epi32(value) ((__m512i)(__v16si{} + (value)))
#define _mm512_loadu_si512(address) (*(const __m512i_u*)(address))
#define _mm512_storeu_ps(address, value) (*(__m512_u*)(address) = (value))
#define _mm512_maskz_cvtepi32_ps(all, value) __builtin_convertvector((__v16si)(value), __m512)
#include "nnet/linear.h"

int main() {
    enum { INPUTS = 96, OUTPUTS = 32, ROWS = 7 };
    std::mt19937 random;
    std::vector<uint8_t> weights(INPUTS * OUTPUTS);
    std::vector<float> in(ROWS * INPUTS), ones(OUTPUTS, 1), limits(INPUTS / GROUP, 60), plain(ROWS * OUTPUTS), out = plain;
    for (uint8_t& weight : weights) weight = random();
    for (float& value : in) value = (int)(random() % 2001) - 1000;
    const Linear layer = {weights.data(), limits.data(), ones.data(), ones.data(), INPUTS, OUTPUTS};
    apply_linear(ISA_PLAIN, layer, in.data(), ROWS, plain.data());
    bool agree = plain[0] != plain[1] && tile_kernel(ISA_AVX512_VNNI) != tile_plain;
    for (int isa : {ISA_AVX_VNNI, ISA_AVX512_VNNI}) {
        apply_linear(isa, layer, in.data(), ROWS, out.data());
        agree &= out == plain;
    }
    puts(agree ? "agree" : "differ");
}
