// Whisper's encoder and decoder, for AVX2. Elsewhere `is_supported` is false, and onnxruntime does the products.
#pragma once
#include <cstdint>
#include <vector>

struct Linear {
    const int8_t* quantized;  // By panel of 16 outputs, pair of inputs, output, and input of the pair.
    const float *scales, *bias;
    int inputs, outputs;
};

struct Norm {
    const float *gain, *shift;
};

struct Layer {
    Norm attention_norm, cross_norm, mlp_norm;
    Linear qkv, attention_out, cross_query, cross_kv, cross_out, mlp_in, mlp_out;
    uint64_t alignment_heads;  // One bit for each head.
};

struct Network {
    int width, heads, bands;
    Linear conv1, conv2, output;
    const float* positions;
    Norm encoder_norm, decoder_norm;
    std::vector<Layer> encoder, decoder;
};

// Keys and values of the audio, for each encoder layer and then each decoder layer's cross-attention.
// The first `padding` keys stand for the silence up to 30 s, and those of the window's frames follow them.
struct AudioCache {
    int16_t* quantized;    // By layer, head, keys or values, and `capacity` * 64 values.
    float* scales;      // The same, with one scale for each key or value.
    const float* bias;  // For each key, added to its logit.
    int capacity, padding, first_key, frames;
};

// New tokens of one stream. They form a tree in its token cache, and a token attends to its ancestors.
struct TokenBatch {
    AudioCache audio;
    float* cache;  // By slot, layer, keys or values, and width.
    const int32_t* parents;
    int first_slot, count, scored;  // The last `scored` tokens get logits.
    const float* embeddings;
    float *logits, *attention;  // `attention` has `count` rows of `audio.frames`, which start as zeros.
};

#if defined(__x86_64__) && defined(__GNUC__)
#include <memory>
#include <system_error>
#include <thread>

#include "arithmetic.h"

constexpr int HEAD = 64, KEY_PEAK = 2047, VALUE_PEAK = 1023;
constexpr int BLOCK_ROWS = 16 * TILE_ROWS;  // This many rows of activations stay in the second-level cache.

static bool is_supported() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
static bool allow_avx512(bool is_allowed) { return uses_avx512 = is_allowed && has_avx512(); }

template <typename T>
static std::unique_ptr<T[]> scratch(size_t count) { return std::unique_ptr<T[]>(new T[count]); }

enum class Then { STORE, ADD, GELU };

// Rows of input lie `stride` apart, so they may overlap, as the windows of a convolution do.
AVX2 void apply(const Linear& layer, const Norm* norm, const float* in, int stride, int rows, float* out, Then then) {
    // Rows that lay a power of two apart would compete for the same cache sets.
    const int inputs = layer.inputs, spacing = inputs + 32;
    const auto quantized = scratch<int16_t>((size_t)rows * spacing);
    const auto steps = scratch<float>(rows), normalized = scratch<float>(inputs);
    for (int row = 0; row < rows; row++) {
        const float* given = in + (ptrdiff_t)row * stride;
        if (norm) layer_norm(given, inputs, norm->gain, norm->shift, normalized.get()), given = normalized.get();
        steps[row] = quantize(given, inputs, 32767, safe_total(128), &quantized[(size_t)row * spacing]);
    }
    __m256 sums[TILE_ROWS][2];
    for (int column = 0; column < layer.outputs; column += PANEL)
        for (int first = 0; first < rows; first += TILE_ROWS) {
            const int count = std::min(TILE_ROWS, rows - first);
            const int8_t* panel = layer.quantized + (ptrdiff_t)column * inputs;
            multiply(count, &quantized[(size_t)first * spacing], spacing, panel, 2 * PANEL, inputs, sums);
            for (int row = 0; row < count; row++)
                for (int half = 0, at = column; half < 2; half++, at += 8) {
                    float* to = out + (ptrdiff_t)(first + row) * layer.outputs + at;
                    const __m256 y = sums[row][half] * (load(layer.scales + at) * steps[first + row]) + load(layer.bias + at);
                    store(to, then == Then::ADD ? y + load(to) : then == Then::GELU ? gelu(y) : y);
                }
        }
}

// Keys lie in panels of 16, like the outputs of a layer. Values lie in pairs, like its inputs.
AVX2 void remember(const Network& net, const AudioCache& audio, int layer, int first, int rows, const float* kv, int stride) {
    int16_t quantized[HEAD];
    for (int head = 0; head < net.heads; head++) {
        const ptrdiff_t base = (ptrdiff_t)(layer * net.heads + head) * 2 * audio.capacity;
        int16_t *keys = audio.quantized + base * HEAD, *values = keys + audio.capacity * HEAD;
        for (int row = 0, key = audio.padding + first; row < rows; row++, key++) {
            const float* given = kv + (ptrdiff_t)row * stride + head * HEAD;
            audio.scales[base + key] = quantize(given, HEAD, KEY_PEAK, 1e30f, quantized);
            for (int n = 0; n < HEAD; n += 2) memcpy(keys + (key / PANEL * HEAD + n) * PANEL + key % PANEL * 2, quantized + n, 4);
            audio.scales[base + audio.capacity + key] = quantize(given + net.width, HEAD, VALUE_PEAK, 1e30f, quantized);
            for (int n = 0; n < HEAD; n++) values[(key / 2 * HEAD + n) * 2 + key % 2] = quantized[n];
        }
    }
}

// Adds the probabilities of the `aligning` heads to `attention`, if that is given.
AVX2 void attend_to_audio(
    const Network& net, const AudioCache& audio, int layer, const float* queries, int stride, int rows, float* out,
    uint64_t aligning = 0, float* attention = nullptr
) {
    const int begin = audio.first_key / PANEL * PANEL;
    const int length = (audio.padding + audio.frames + PANEL - 1) / PANEL * PANEL - begin;
    const auto logits = scratch<float>(TILE_ROWS * length);
    const auto weights = scratch<int16_t>(TILE_ROWS * length);
    int16_t quantized[TILE_ROWS][HEAD];
    float steps[TILE_ROWS];
    __m256 sums[TILE_ROWS][2], peaks[TILE_ROWS];
    for (int head = 0; head < net.heads; head++) {
        const ptrdiff_t base = (ptrdiff_t)(layer * net.heads + head) * 2 * audio.capacity + begin;
        const int16_t *keys = audio.quantized + base * HEAD, *values = keys + audio.capacity * HEAD;
        const float *key_scales = audio.scales + base, *value_scales = key_scales + audio.capacity;
        for (int first = 0; first < rows; first += TILE_ROWS) {
            const int count = std::min(TILE_ROWS, rows - first);
            for (int row = 0; row < count; row++) {
                const float* query = queries + (ptrdiff_t)(first + row) * stride + head * HEAD;
                steps[row] = quantize(query, HEAD, 32767, safe_total(KEY_PEAK), quantized[row]) / 8;
                peaks[row] = all(-1e30f);
            }
            for (int key = 0; key < length; key += PANEL) {
                multiply(count, quantized[0], HEAD, keys + key * HEAD, 2 * PANEL, HEAD, sums);
                for (int row = 0; row < count; row++)
                    for (int half = 0, at = key; half < 2; half++, at += 8) {
                        const __m256 logit = sums[row][half] * (load(key_scales + at) * steps[row]) + load(audio.bias + begin + at);
                        store(&logits[row * length + at], logit);
                        peaks[row] = _mm256_max_ps(peaks[row], logit);
                    }
            }
            for (int row = 0; row < count; row++) {
                float* odds = &logits[row * length];
                const __m256 peak = all(max_of(peaks[row]));
                __m256 totals = {};
                for (int key = 0; key < length; key += 8) {
                    const __m256 odd = exponential(load(odds + key) - peak);
                    totals += odd;
                    store(odds + key, odd * load(value_scales + key));
                }
                const float total = sum_of(totals);
                if (aligning >> head & 1) {
                    float* to = attention + (ptrdiff_t)(first + row) * audio.frames;
                    for (int frame = 0, key = audio.padding - begin; frame < audio.frames; frame++, key++)
                        to[frame] += odds[key] / (value_scales[key] * total);
                }
                steps[row] = quantize(odds, length, 32767, safe_total(VALUE_PEAK), &weights[row * length]) / total;
            }
            for (int column = 0; column < HEAD; column += PANEL) {
                multiply(count, weights.get(), length, values + 2 * column, 2 * HEAD, length, sums);
                for (int row = 0; row < count; row++) {
                    float* to = out + (ptrdiff_t)(first + row) * net.width + head * HEAD + column;
                    store(to, sums[row][0] * steps[row]), store(to + 8, sums[row][1] * steps[row]);
                }
            }
        }
    }
}

AVX2 void attend_to_tokens(const Network& net, const TokenBatch& batch, int layer, int slot, const float* query, float* out) {
    const ptrdiff_t slot_size = net.decoder.size() * 2 * net.width;
    std::vector<const float*> path;
    for (; slot >= 0; slot = batch.parents[slot]) path.push_back(batch.cache + slot * slot_size + layer * 2 * net.width);
    const int count = path.size();
    std::vector<float> odds(count + 8);
    for (int at = 0; at < net.width; at += HEAD) {
        float peak = -1e30f, total = 0;
        for (int key = 0; key < count; key++) {
            __m256 dot = {};
            for (int n = at; n < at + HEAD; n += 8) dot += load(query + n) * load(path[key] + n);
            peak = std::max(peak, odds[key] = sum_of(dot) / 8);
        }
        for (int key = 0; key < count; key += 8) store(&odds[key], exponential(load(&odds[key]) - peak));
        __m256 sums[HEAD / 8] = {};
        for (int key = 0; key < count; key++) {
            total += odds[key];
            for (int n = 0; n < HEAD / 8; n++) sums[n] += odds[key] * load(path[key] + net.width + at + 8 * n);
        }
        for (int n = 0; n < HEAD / 8; n++) store(out + at + 8 * n, sums[n] / total);
    }
}

AVX2 void feed_forward(const Layer& layer, float* x, int width, int rows) {
    const auto hidden = scratch<float>((size_t)rows * layer.mlp_in.outputs);
    apply(layer.mlp_in, &layer.mlp_norm, x, width, rows, hidden.get(), Then::GELU);
    apply(layer.mlp_out, nullptr, hidden.get(), layer.mlp_in.outputs, rows, x, Then::ADD);
}

// Calls work(first, count) for blocks of rows. A row's result does not depend on which block it is in.
template <typename Work>
static void for_blocks(int rows, int threads, Work work) {
    threads = std::max(1, std::min(threads, rows / (4 * TILE_ROWS)));
    const int blocks = (rows + threads * BLOCK_ROWS - 1) / (threads * BLOCK_ROWS) * threads;
    const int size = ((rows + blocks - 1) / blocks + TILE_ROWS - 1) / TILE_ROWS * TILE_ROWS;
    std::vector<std::exception_ptr> faults(threads);
    const auto share = [&](int thread) {
        try {
            for (int first = thread * size; first < rows; first += threads * size) work(first, std::min(size, rows - first));
        } catch (...) {
            faults[thread] = std::current_exception();
        }
    };
    std::vector<std::thread> others;
    others.reserve(threads);
    for (int thread = 1; thread < threads; thread++) try {
            others.emplace_back(share, thread);
        } catch (const std::system_error&) {
            share(thread);
        }
    share(0);
    for (std::thread& other : others) other.join();
    for (const std::exception_ptr& fault : faults)
        if (fault) std::rethrow_exception(fault);
}

// Encodes frames from `start` to `audio.frames`. `mels` has two rows for each, with two more before and one after.
static void encode(const Network& net, const AudioCache& audio, const float* mels, int start, int threads) {
    const int width = net.width, rows = audio.frames - start, depth = net.encoder.size();
    const auto states = scratch<float>((size_t)rows * width), projected = scratch<float>((size_t)rows * 3 * width);
    for_blocks(rows, threads, [&](int first, int count) {
        const auto hidden = scratch<float>((size_t)(2 * count + 1) * width);
        float* x = &states[(size_t)first * width];
        apply(net.conv1, nullptr, mels + 2 * first * net.bands, net.bands, 2 * count + 1, hidden.get(), Then::GELU);
        if (start + first == 0) std::fill_n(hidden.get(), width, 0.f);
        apply(net.conv2, nullptr, hidden.get(), 2 * width, count, x, Then::GELU);
        for (int n = 0; n < count * width; n++) x[n] += net.positions[(start + first) * width + n];
    });
    for (int number = 0; number < depth; number++) {
        const Layer& layer = net.encoder[number];
        for_blocks(rows, threads, [&](int first, int count) {
            float* qkv = &projected[(size_t)first * 3 * width];
            apply(layer.qkv, &layer.attention_norm, &states[(size_t)first * width], width, count, qkv, Then::STORE);
            remember(net, audio, number, start + first, count, qkv + width, 3 * width);
        });
        for_blocks(rows, threads, [&](int first, int count) {
            const auto attended = scratch<float>((size_t)count * width);
            float* x = &states[(size_t)first * width];
            attend_to_audio(net, audio, number, &projected[(size_t)first * 3 * width], 3 * width, count, attended.get());
            apply(layer.attention_out, nullptr, attended.get(), width, count, x, Then::ADD);
            feed_forward(layer, x, width, count);
        });
    }
    for_blocks(rows, threads, [&](int first, int count) {
        float *kv = &projected[(size_t)first * 3 * width], *x = &states[(size_t)first * width];
        for (size_t number = 0; number < net.decoder.size(); number++) {
            apply(net.decoder[number].cross_kv, &net.encoder_norm, x, width, count, kv, Then::STORE);
            remember(net, audio, depth + number, start + first, count, kv, 2 * width);
        }
    });
}

// All streams' tokens share one reading of the weights.
static void decode(const Network& net, const std::vector<TokenBatch>& batches) {
    const int width = net.width, depth = net.decoder.size();
    std::vector<float> x;
    for (const TokenBatch& batch : batches) x.insert(x.end(), batch.embeddings, batch.embeddings + batch.count * width);
    const int rows = x.size() / width;
    const auto qkv = scratch<float>((size_t)rows * 3 * width), attended = scratch<float>((size_t)rows * width);
    for (int number = 0; number < depth; number++) {
        const Layer& layer = net.decoder[number];
        apply(layer.qkv, &layer.attention_norm, x.data(), width, rows, qkv.get(), Then::STORE);
        int row = 0;
        for (const TokenBatch& batch : batches)
            for (int slot = batch.first_slot; slot < batch.first_slot + batch.count; slot++, row++) {
                const float* own = &qkv[(size_t)row * 3 * width];
                std::copy_n(own + width, 2 * width, batch.cache + ((ptrdiff_t)slot * depth + number) * 2 * width);
                attend_to_tokens(net, batch, number, slot, own, &attended[(size_t)row * width]);
            }
        apply(layer.attention_out, nullptr, attended.get(), width, rows, x.data(), Then::ADD);
        apply(layer.cross_query, &layer.cross_norm, x.data(), width, rows, qkv.get(), Then::STORE);
        size_t at = 0;
        for (const TokenBatch& batch : batches) {
            attend_to_audio(
                net, batch.audio, net.encoder.size() + number, &qkv[at], width, batch.count, &attended[at],
                layer.alignment_heads, batch.attention
            );
            at += batch.count * width;
        }
        apply(layer.cross_out, nullptr, attended.get(), width, rows, x.data(), Then::ADD);
        feed_forward(layer, x.data(), width, rows);
    }
    int scored = 0, end = 0;
    for (const TokenBatch& batch : batches) {
        end += batch.count;
        std::copy_n(x.data() + (end - batch.scored) * width, batch.scored * width, &attended[scored * width]);
        scored += batch.scored;
    }
    if (!scored) return;
    const size_t tokens = net.output.outputs;
    const auto joined = scratch<float>(batches.size() > 1 ? scored * tokens : 0);
    float* logits = batches.size() > 1 ? joined.get() : batches[0].logits;
    apply(net.output, &net.decoder_norm, attended.get(), width, scored, logits, Then::STORE);
    if (batches.size() > 1)
        for (const TokenBatch& batch : batches) {
            std::copy_n(logits, batch.scored * tokens, batch.logits);
            logits += batch.scored * tokens;
        }
}
#else
static bool is_supported() { return false; }
static bool allow_avx512(bool) { return false; }
static void encode(const Network&, const AudioCache&, const float*, int, int) {}
static void decode(const Network&, const std::vector<TokenBatch>&) {}
#endif
