// Matrix products in bytes, nearly twice as fast again as those of product.h, with errors of a few percent.
// That is far below the noise of a batch's gradient, but too much for the optimizer's rotations.
#include "product.h"

#if defined(__x86_64__) && defined(__GNUC__)
// Each RUN of terms has its own scale. With no vector longer than LONGEST, even once rounded, a sum fits 16 bits.
// With no quantized value beyond PEAK, Winograd's sums fit a byte, and two of their products fit 16 bits.
constexpr int RUN = 128, RUNS = DEPTH / RUN, PEAK = 45, LONGEST = 175;

// A word is two quantized values. The left operand has each word twice, because 32 bits are quicker to broadcast than 16.
template <typename Word>
struct alignas(32) BytePanel {
    Word pairs[DEPTH / 2][LINES];
    Word start[RUNS][LINES];
    float scale[RUNS][LINES];
};

AVX2 static inline void store_words(int32_t* to, __m256i words) {
    _mm256_store_si256((__m256i*)to, _mm256_blend_epi16(words, _mm256_slli_epi32(words, 16), 0xAA));
}

AVX2 static inline void store_words(int16_t* to, __m256i words) {
    words = _mm256_and_si256(words, _mm256_set1_epi32(0xFFFF));
    _mm_store_si128((__m128i*)to, _mm_packus_epi32(_mm256_castsi256_si128(words), _mm256_extracti128_si256(words, 1)));
}

// One factor of each product must be unsigned, so the left's first pair in each four is raised by 2 * PEAK.
template <typename Word>
AVX2 static void pack_bytes(const Operand& operand, ptrdiff_t line, ptrdiff_t first_k, int depth, BytePanel<Word>& panel) {
    constexpr bool is_left = sizeof(Word) == 4;
    alignas(32) float tile[DEPTH][LINES];
    gather(operand, line, first_k, depth, tile);
    for (int first = 0; first < depth; first += RUN)
        for (int i = 0; i < LINES; i += 8) {
            const int end = std::min(first + RUN, depth);
            __m256 peak = _mm256_set1_ps(1e-18f), energy = _mm256_set1_ps(1e-36f), start = _mm256_setzero_ps();
            for (int k = first; k < end; k += 2) {
                __m256 a = _mm256_load_ps(tile[k] + i), b = _mm256_load_ps(tile[k + 1] + i), sign = _mm256_set1_ps(-0.0f);
                peak = _mm256_max_ps(peak, _mm256_max_ps(_mm256_andnot_ps(sign, a), _mm256_andnot_ps(sign, b)));
                energy += a * a + b * b;
            }
            const __m256 gain = _mm256_min_ps(float(PEAK) / peak, float(LONGEST) / _mm256_sqrt_ps(energy));
            _mm256_store_ps(panel.scale[first / RUN] + i, 1.0f / gain);
            for (int k = first; k < end; k += 4) {
                __m256i quantized[4];
                for (int n = 0; n < 4; n++) quantized[n] = _mm256_cvtps_epi32(gain * _mm256_load_ps(tile[k + n] + i));
                __m256 sum = _mm256_setzero_ps();
                for (int n = 0; n < 2; n++) {
                    __m256i& raised = quantized[is_left ? n : 2 + n];
                    const __m256i high = _mm256_add_epi32(raised, _mm256_set1_epi32(2 * PEAK));
                    sum += _mm256_cvtepi32_ps(high) * _mm256_cvtepi32_ps(quantized[is_left ? 2 + n : n]);
                    if (is_left) raised = high;
                }
                start -= sum;
                for (int n = 0; n < 4; n += 2) {
                    const __m256i low = _mm256_and_si256(quantized[n], _mm256_set1_epi32(0xFF));
                    store_words(panel.pairs[(k + n) / 2] + i, _mm256_or_si256(low, _mm256_slli_epi32(quantized[n + 1], 8)));
                }
            }
            store_words(panel.start[first / RUN] + i, _mm256_cvtps_epi32(start));
        }
}

// Winograd's identity, as in product.h, for one row. The constraints make GCC keep every value in its register.
AVX2 static inline void add_row(const int32_t* row, __m256i c0, __m256i c1, __m256i d0, __m256i d1, __m256i& s0, __m256i& s1) {
    __m256i a = _mm256_set1_epi32(row[0]), b = _mm256_set1_epi32(row[LINES]);
    __m256i both = _mm256_maddubs_epi16(_mm256_add_epi8(a, d0), _mm256_add_epi8(b, c0));
    asm volatile("vpaddw %1, %0, %0" : "+x"(s0) : "x"(both));
    both = _mm256_maddubs_epi16(_mm256_add_epi8(a, d1), _mm256_add_epi8(b, c1));
    asm volatile("vpaddw %1, %0, %0" : "+x"(s1) : "x"(both));
}

// Four rows by 2 * LINES columns. Inlined, or in an array, the sums would be kept in memory.
__attribute__((noinline)) AVX2 static void sum_run(
    const BytePanel<int32_t>& left, const BytePanel<int16_t>* right, int row, int run, int terms, __m256i (*result)[2]
) {
    const __m256i first = *(__m256i*)right[0].start[run], second = *(__m256i*)right[1].start[run];
    const int32_t *start = left.start[run] + row, *rows = left.pairs[run * RUN / 2] + row;
#define START(i, column) _mm256_add_epi16(_mm256_set1_epi32(start[i]), column)
    __m256i s0 = START(0, first), t0 = START(0, second), s1 = START(1, first), t1 = START(1, second);
    __m256i s2 = START(2, first), t2 = START(2, second), s3 = START(3, first), t3 = START(3, second);
#undef START
    const __m256i* columns = (const __m256i*)right->pairs[run * RUN / 2];
    constexpr int NEXT = sizeof(*right) / sizeof(__m256i);
    do {
        __m256i c0 = columns[0], c1 = columns[NEXT], d0 = columns[1], d1 = columns[NEXT + 1];
        asm("" : "+x"(c0), "+x"(c1), "+x"(d0), "+x"(d1));
        add_row(rows, c0, c1, d0, d1, s0, t0);
        add_row(rows + 1, c0, c1, d0, d1, s1, t1);
        add_row(rows + 2, c0, c1, d0, d1, s2, t2);
        add_row(rows + 3, c0, c1, d0, d1, s3, t3);
        rows += 2 * LINES, columns += 2;
    } while ((terms -= 4) > 0);
    result[0][0] = s0, result[0][1] = t0, result[1][0] = s1, result[1][1] = t1;
    result[2][0] = s2, result[2][1] = t2, result[3][0] = s3, result[3][1] = t3;
}

// Sets or adds to LINES rows and 2 * LINES columns of the result.
AVX2 static void multiply_bytes(
    const BytePanel<int32_t>& left, const BytePanel<int16_t>* right, int depth, float* out, ptrdiff_t step, bool add
) {
    for (int row = 0; row < LINES; row += 4)
        for (int run = 0; run * RUN < depth; run++) {
            __m256i sum[4][2];
            for (int i = 0; i < 4; i++)
                for (int j = 1; j <= 2; j++) __builtin_prefetch(out + (row + i) * step + j * LINES - 1, 1);
            sum_run(left, right, row, run, std::min(RUN, depth - run * RUN), sum);
#pragma GCC unroll 8
            for (int n = 0; n < 8; n++) {
                const int i = n / 2, j = n % 2;
                const __m128i halves[2] = {_mm256_castsi256_si128(sum[i][j]), _mm256_extracti128_si256(sum[i][j], 1)};
                for (int half = 0; half < 2; half++) {
                    float* to = out + (row + i) * step + j * LINES + 8 * half;
                    __m256 part = _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(halves[half])) * left.scale[run][row + i];
                    __m256 before = add || run ? _mm256_loadu_ps(to) : _mm256_setzero_ps();
                    _mm256_storeu_ps(to, _mm256_fmadd_ps(part, _mm256_load_ps(right[j].scale[run] + 8 * half), before));
                }
            }
        }
}

// `out` has its rows rounded up to a multiple of LINES, and its columns to twice that.
AVX2 static void rough_integer_product(Operand left, Operand right, ptrdiff_t total_depth, float* out) {
    const ptrdiff_t panels = (right.lines + 2 * LINES - 1) / (2 * LINES) * 2, step = panels * LINES;
    static thread_local std::vector<BytePanel<int16_t>> columns;
    if ((ptrdiff_t)columns.size() < panels) columns.resize(panels);
    BytePanel<int32_t> rows;
    for (ptrdiff_t k = 0; k < total_depth; k += DEPTH) {
        const int depth = std::min<ptrdiff_t>(DEPTH, total_depth - k);
        for (ptrdiff_t j = 0; j * LINES < right.lines; j++) pack_bytes(right, j * LINES, k, depth, columns[j]);
        for (ptrdiff_t i = 0; i < left.lines; i += LINES) {
            pack_bytes(left, i, k, depth, rows);
            for (ptrdiff_t j = 0; j < panels; j += 2)
                multiply_bytes(rows, &columns[j], depth, out + i * step + j * LINES, step, k > 0);
        }
    }
}
#else
static void rough_integer_product(Operand, Operand, ptrdiff_t, float*) {}
#endif
