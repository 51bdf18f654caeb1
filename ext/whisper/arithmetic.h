// Products of 16-bit activations by 8- or 16-bit weights, and the other steps of a transformer, for AVX2 and AVX-512.
// AVX2 multiplies 16-bit integers as fast as bytes, so the activations keep their precision at no cost.
#pragma once
#include <immintrin.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

#define AVX2 __attribute__((target("avx2,fma"))) static inline

constexpr int PANEL = 16, TILE_ROWS = 6;

AVX2 __m256 all(float value) { return _mm256_set1_ps(value); }
AVX2 __m256 load(const float* values) { return _mm256_loadu_ps(values); }
AVX2 void store(float* to, __m256 values) { _mm256_storeu_ps(to, values); }

AVX2 float sum_of(__m256 v) {
    __m128 four = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    four += _mm_movehl_ps(four, four);
    return four[0] + four[1];
}

AVX2 float max_of(__m256 v) {
    __m128 four = _mm_max_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));
    four = _mm_max_ps(four, _mm_movehl_ps(four, four));
    return std::max(four[0], four[1]);
}

AVX2 __m256 exponential(__m256 x) {
    x = _mm256_min_ps(_mm256_max_ps(x * all(1.44269504f), all(-60)), all(60));
    const __m256i whole = _mm256_cvtps_epi32(x);
    const __m256 r = x - _mm256_cvtepi32_ps(whole);
    const __m256 series = 1 + r * (0.69312420f + r * (0.24022649f + r * (0.05590642f + r * 0.00966637f)));
    return _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(series), _mm256_slli_epi32(whole, 23)));
}

// The Gaussian's integral as the logistic function of an odd polynomial, which is within 3e-5 of it.
AVX2 __m256 gelu(__m256 x) {
    const __m256 square = _mm256_min_ps(x * x, all(50));
    return x / (1 + exponential(-x * (1.5950158f + square * (0.07401129f - square * 0.00070303f))));
}

AVX2 void round_to_integers(const float* row, int length, float gain, int16_t* quantized) {
    for (int n = 0; n < length; n += 16) {
        const __m256i low = _mm256_cvtps_epi32(load(row + n) * gain), high = _mm256_cvtps_epi32(load(row + n + 8) * gain);
        _mm256_storeu_si256((__m256i*)(quantized + n), _mm256_permute4x64_epi64(_mm256_packs_epi32(low, high), 0xD8));
    }
}

// Returns the step. The quantized values stay within `peak`, and their magnitudes add up to at most `total`.
AVX2 float quantize(const float* row, int length, float peak, float total, int16_t* quantized) {
    __m256 peaks = all(1e-20f), sums = {};
    for (int n = 0; n < length; n += 8) {
        const __m256 magnitude = _mm256_andnot_ps(all(-0.f), load(row + n));
        peaks = _mm256_max_ps(peaks, magnitude), sums += magnitude;
    }
    const float step = std::max(max_of(peaks) / peak, sum_of(sums) / total);
    round_to_integers(row, length, 1 / step, quantized);
    return step;
}

// The `total` of activations whose products with weights up to `peak` add up within 31 bits, after rounding.
constexpr float safe_total(int peak) { return 2.0e9f / peak; }

AVX2 void layer_norm(const float* in, int width, const float* gain, const float* shift, float* out) {
    __m256 sums = {}, squares = {};
    for (int n = 0; n < width; n += 8) sums += load(in + n);
    const __m256 mean = all(sum_of(sums) / width);
    for (int n = 0; n < width; n += 8) squares += (load(in + n) - mean) * (load(in + n) - mean);
    const __m256 scale = all(1 / sqrtf(sum_of(squares) / width + 1e-5f));
    for (int n = 0; n < width; n += 8) store(out + n, (load(in + n) - mean) * scale * load(gain + n) + load(shift + n));
}

AVX2 __m256i widened(const int8_t* quantized) { return _mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i*)quantized)); }
AVX2 __m256i widened(const int16_t* quantized) { return _mm256_loadu_si256((const __m256i*)quantized); }

// In assembly, or GCC regroups the sums and runs out of registers.
AVX2 void add_pair(const int16_t* pair, __m256i left, __m256i right, __m256i& low, __m256i& high) {
    __m256i both, product;
    asm("vbroadcastss %4, %2; vpmaddwd %2, %5, %3; vpaddd %3, %0, %0; vpmaddwd %2, %6, %3; vpaddd %3, %1, %1"
        : "+x"(low), "+x"(high), "=&x"(both), "=&x"(product)
        : "m"(*(const int16_t(*)[2])pair), "x"(left), "x"(right));
}

// ROWS rows by one panel. A panel holds, `step` apart for each pair of inputs, that pair's weights for 16 columns.
template <int ROWS, typename Level>
__attribute__((noinline, target("avx2,fma"))) static void multiply_tile(
    const int16_t* rows, ptrdiff_t stride, const Level* panel, ptrdiff_t step, int inputs, __m256 (*sums)[2]
) {
    __m256i a0 = {}, a1 = {}, b0 = {}, b1 = {}, c0 = {}, c1 = {}, d0 = {}, d1 = {}, e0 = {}, e1 = {}, f0 = {}, f1 = {};
#pragma GCC unroll 2
    for (const int16_t* end = rows + inputs; rows < end; rows += 2, panel += step) {
        // The decoder reads each weight once, from main memory.
        if (sizeof(Level) == 1) _mm_prefetch((const char*)((uintptr_t)panel + 2048), _MM_HINT_T0);
        const __m256i left = widened(panel), right = widened(panel + PANEL);
        add_pair(rows, left, right, a0, a1);
        if (ROWS > 1) add_pair(rows + stride, left, right, b0, b1);
        if (ROWS > 2) add_pair(rows + 2 * stride, left, right, c0, c1);
        if (ROWS > 3) add_pair(rows + 3 * stride, left, right, d0, d1);
        if (ROWS > 4) add_pair(rows + 4 * stride, left, right, e0, e1);
        if (ROWS > 5) add_pair(rows + 5 * stride, left, right, f0, f1);
    }
#define KEEP(row, low, high) \
    if (ROWS > row) sums[row][0] = _mm256_cvtepi32_ps(low), sums[row][1] = _mm256_cvtepi32_ps(high);
    KEEP(0, a0, a1) KEEP(1, b0, b1) KEEP(2, c0, c1) KEEP(3, d0, d1) KEEP(4, e0, e1) KEEP(5, f0, f1)
#undef KEEP
}

#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vnni")))

AVX512 static inline __m512i whole_panel(const int8_t* quantized) { return _mm512_cvtepi8_epi16(_mm256_loadu_si256((const __m256i*)quantized)); }
AVX512 static inline __m512i whole_panel(const int16_t* quantized) { return _mm512_loadu_si512(quantized); }

AVX512 static inline void add_pair(const int16_t* pair, __m512i panel, __m512i& sum) {
    asm("vpdpwssd %1%{1to16%}, %2, %0" : "+v"(sum) : "m"(*(const int16_t(*)[2])pair), "v"(panel));
}

// The same bits as `multiply_tile`. Each row has two sums, so that an addition need not wait for the one before.
template <int ROWS, typename Level>
AVX512 __attribute__((noinline)) static void multiply_tile_avx512(
    const int16_t* rows, ptrdiff_t stride, const Level* panel, ptrdiff_t step, int inputs, __m256 (*sums)[2]
) {
    __m512i even[ROWS] = {}, odd[ROWS] = {};
    for (const int16_t* end = rows + inputs; rows < end; rows += 4, panel += 2 * step) {
        if (sizeof(Level) == 1) _mm_prefetch((const char*)((uintptr_t)panel + 2048), _MM_HINT_T0);
        const __m512i first = whole_panel(panel), second = whole_panel(panel + step);
#pragma GCC unroll 6
        for (int row = 0; row < ROWS; row++)
            add_pair(rows + row * stride, first, even[row]), add_pair(rows + row * stride + 2, second, odd[row]);
    }
#pragma GCC unroll 6
    for (int row = 0; row < ROWS; row++)
        _mm512_storeu_ps(sums[row], _mm512_maskz_cvtepi32_ps(0xFFFF, _mm512_add_epi32(even[row], odd[row])));
}

static bool has_avx512() { return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vnni"); }
static bool uses_avx512 = false;

template <typename Level>
AVX2 void multiply(
    int count, const int16_t* rows, ptrdiff_t stride, const Level* panel, ptrdiff_t step, int inputs, __m256 (*sums)[2]
) {
#define TILE(ROWS) (uses_avx512 ? multiply_tile_avx512<ROWS, Level> : multiply_tile<ROWS, Level>)(rows, stride, panel, step, inputs, sums)
    switch (count) {
        case 1: return TILE(1);
        case 2: return TILE(2);
        case 3: return TILE(3);
        case 4: return TILE(4);
        case 5: return TILE(5);
        default: return TILE(6);
    }
#undef TILE
}
