// The streaming encoder with its heads, for a batch of chunks. It needs AVX2; elsewhere onnxruntime runs the graph.
#pragma once
#include "hooks.h"
#include "linear.h"

enum { HEAD_WIDTH = 64, MOST_KEYS = 512, LARGEST_BATCH = 8 };

struct Norm {
    const float *gain, *shift;
};

struct EncoderLayer {
    Linear project, merge, expand, contract;
    Norm attention_norm, feed_norm;
    const float *position_bias, *sink_key, *sink_value, *sink_bias;
};

struct Encoder {
    Linear first, second, hidden, bottleneck, states, phones, attributes;
    std::vector<EncoderLayer> layers;
    Norm final_norm;
    const float* offset;
    float input_scale, input_shift;
    int isa, bands, width;
    int frames;  // Of 40 ms in a chunk; a multiple of 4.
    int window;  // The frames that a chunk attends to, its own included; a multiple of `frames`.
    int delay;   // The heads also read this many frames before the current one.

    int rows() const { return 4 * frames + 3; }
    int keys() const { return (window + 1 + 7) / 8 * 8; }  // With the sink, and padded.
    int adapter_size() const { return 2 * ((int)layers.size() + 1) * width; }
    // In floats: the ring's position and fill, the last frames, then each head's keys and values in half precision.
    int cache_size() const { return 2 + (delay + frames + (int)layers.size() * keys()) * width; }
    int block_size() const {
        return rows() * bands + frames * (2 * states.outputs + phones.outputs + attributes.outputs + bottleneck.outputs);
    }
};

#ifdef HAS_X86_KERNELS
AVX2 static inline float sum_of(__m256 v) { return ((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])); }
AVX2 static inline __m256 load_halves(const uint16_t* at) { return _mm256_cvtph_ps(_mm_loadu_si128((const __m128i*)at)); }

AVX2 static inline __m256 exponential(__m256 x) {
    x = _mm256_min_ps(_mm256_max_ps(x, all(-60)), all(60)) * all(1.44269504f);
    const __m256 whole = _mm256_round_ps(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
    const __m256 r = (x - whole) * all(0.69314718f);
    const __m256 series = 1 + r * (1 + r * (0.5f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f)))));
    const __m256i power = _mm256_slli_epi32(_mm256_cvtps_epi32(whole), 23);
    return _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(series), power));
}

// The Gaussian's integral as the logistic function of an odd polynomial, which is within 3e-5 of it.
AVX2 static inline void gelu(float* values, int count) {
    for (int n = 0; n < count; n += 8) {
        const __m256 x = load(values + n), square = _mm256_min_ps(x * x, all(50));
        const __m256 logit = x * (1.5950158f + square * (0.07401129f - square * 0.00070303f));
        _mm256_storeu_ps(values + n, x / (1 + exponential(-logit)));
    }
}

AVX2 static inline void layer_norm(const float* in, int rows, int width, Norm norm, float* out) {
    for (int row = 0; row < rows; row++, in += width, out += width) {
        __m256 sums = {}, squares = {};
        for (int n = 0; n < width; n += 8) sums += load(in + n);
        const __m256 mean = all(sum_of(sums) / width);
        for (int n = 0; n < width; n += 8) squares += (load(in + n) - mean) * (load(in + n) - mean);
        const __m256 scale = all(1 / sqrtf(sum_of(squares) / width + 1e-5f));
        for (int n = 0; n < width; n += 8)
            _mm256_storeu_ps(out + n, (load(in + n) - mean) * scale * load(norm.gain + n) + load(norm.shift + n));
    }
}

AVX2 static inline void log_softmax(const float* in, int width, float* out) {
    const float peak = peak_of(in, width, -1e30f);
    __m256 sums = {};
    int n = 0;
    for (; n + 8 <= width; n += 8) sums += exponential(load(in + n) - all(peak));
    float total = sum_of(sums);
    for (; n < width; n++) total += expf(in[n] - peak);
    const float shift = peak + logf(total);
    for (n = 0; n < width; n++) out[n] = in[n] - shift;
}

// Keys lie by dimension and values by key, so that neither product needs a sum across a vector.
AVX2 static inline void store_in_cache(const float* key, const float* value, int slot, int slots, uint16_t* keys, uint16_t* values) {
    for (int n = 0; n < HEAD_WIDTH; n += 8) {
        uint16_t halves[8];
        _mm_storeu_si128((__m128i*)halves, _mm256_cvtps_ph(load(key + n), 0));
        for (int lane = 0; lane < 8; lane++) keys[(n + lane) * slots + slot] = halves[lane];
        _mm_storeu_si128((__m128i*)(values + slot * HEAD_WIDTH + n), _mm256_cvtps_ph(load(value + n), 0));
    }
}

// Four queries of one head. `logits` come with their biases.
AVX2 static inline void attend(
    const float* queries, int query_stride, const uint16_t* keys, const uint16_t* values, int slots,
    float (&logits)[4][MOST_KEYS], float* out, int out_stride
) {
    for (int key = 0; key < slots; key += 8) {
        __m256 even[4] = {}, odd[4] = {};
        for (int n = 0; n < HEAD_WIDTH; n += 2) {
            const __m256 one = load_halves(keys + n * slots + key), other = load_halves(keys + (n + 1) * slots + key);
            for (int q = 0; q < 4; q++) {
                even[q] += all(queries[q * query_stride + n]) * one;
                odd[q] += all(queries[q * query_stride + n + 1]) * other;
            }
        }
        for (int q = 0; q < 4; q++) _mm256_storeu_ps(logits[q] + key, load(logits[q] + key) + (even[q] + odd[q]) * 0.125f);
    }
    float shares[4];
    for (int q = 0; q < 4; q++) {
        const __m256 peak = all(peak_of(logits[q], slots, -1e30f));
        __m256 total = {};
        for (int key = 0; key < slots; key += 8) {
            const __m256 weight = exponential(load(logits[q] + key) - peak);
            _mm256_storeu_ps(logits[q] + key, weight);
            total += weight;
        }
        shares[q] = 1 / sum_of(total);
    }
    for (int n = 0; n < HEAD_WIDTH; n += 16) {
        __m256 low[4] = {}, high[4] = {};
        for (int key = 0; key < slots; key++) {
            const __m256 one = load_halves(values + key * HEAD_WIDTH + n);
            const __m256 other = load_halves(values + key * HEAD_WIDTH + n + 8);
            for (int q = 0; q < 4; q++) low[q] += all(logits[q][key]) * one, high[q] += all(logits[q][key]) * other;
        }
        for (int q = 0; q < 4; q++) {
            _mm256_storeu_ps(out + q * out_stride + n, low[q] * shares[q]);
            _mm256_storeu_ps(out + q * out_stride + n + 8, high[q] * shares[q]);
        }
    }
}

// The scratch space and the stages of one batch. Each row is computed alone, so no stream affects another.
class EncoderPass {
  public:
    AVX2 void run(const Encoder& encoder, const ScoreJob* batch, int size) {
        net = &encoder, jobs = batch, count = size, kernel = tile_kernel(net->isa);
        width = net->width, frames = net->frames, rows = count * frames;
        for (int job = 0; job < count; job++) {
            float* cache = jobs[job].cache;
            newest[job] = (int)cache[0], filled[job] = std::min((int)cache[1] + frames, net->window);
            cache[0] = (newest[job] + frames) % net->window, cache[1] = filled[job];
        }
        embed();
        for (size_t index = 0; index < net->layers.size(); index++) transform((int)index);
        layer_norm(state.data(), rows, width, net->final_norm, state.data());
        adapt((int)net->layers.size());
        heads();
    }

  private:
    const Encoder* net;
    const ScoreJob* jobs;
    TileKernel* kernel;
    int count, width, frames, rows, newest[LARGEST_BATCH], filled[LARGEST_BATCH];
    Multiplier multiplier;
    std::vector<float> state, narrow, wide;

    static float* room(std::vector<float>& space, size_t size) {
        if (space.size() < size) space.resize(size);
        return space.data();
    }

    AVX2 float* apply(const Linear& layer, const float* in, int stride, int in_rows, std::vector<float>& out) {
        multiplier.apply(kernel, layer, in, stride, in_rows, room(out, (size_t)in_rows * layer.stride()));
        return out.data();
    }

    // Two convolutions over time, and the mean of each two rows.
    AVX2 void embed() {
        const int bands = net->bands, once = net->rows() - 2;
        float* features = room(narrow, net->rows() * bands);
        multiplier.start(net->first);
        for (int job = 0; job < count; job++) {
            for (int n = 0; n < net->rows() * bands; n++) features[n] = jobs[job].block[n] * net->input_scale + net->input_shift;
            for (int row = 0; row < once; row++) multiplier.add(features + row * bands);
        }
        multiplier.multiply(kernel, room(wide, (size_t)count * once * width));
        gelu(wide.data(), count * once * width);
        multiplier.start(net->second);
        for (int job = 0; job < count; job++)
            for (int row = 0; row < 2 * frames; row++) multiplier.add(&wide[(job * once + 2 * row) * width]);
        multiplier.multiply(kernel, wide.data());
        gelu(wide.data(), 2 * rows * width);
        float* out = room(state, (size_t)rows * width);
        for (int row = 0; row < rows; row++)
            for (int n = 0; n < width; n++)
                out[row * width + n] = (wide[2 * row * width + n] + wide[(2 * row + 1) * width + n]) / 2 + net->offset[n];
    }

    AVX2 void adapt(int site) {
        for (int row = 0; row < rows; row++) {
            const float *gain = jobs[row / frames].adapter + 2 * site * width, *shift = gain + width;
            float* frame = &state[row * width];
            for (int n = 0; n < width; n += 8)
                _mm256_storeu_ps(frame + n, load(frame + n) * (1 + load(gain + n)) + load(shift + n));
        }
    }

    AVX2 void add_to_state(const float* values) {
        for (int n = 0; n < rows * width; n += 8) _mm256_storeu_ps(&state[n], load(&state[n]) + load(values + n));
    }

    AVX2 void transform(int index) {
        const EncoderLayer& layer = net->layers[index];
        adapt(index);
        layer_norm(state.data(), rows, width, layer.attention_norm, room(narrow, (size_t)rows * width));
        apply(layer.project, narrow.data(), width, rows, wide);
        for (int job = 0; job < count; job++)
            for (int head = 0; head < width / HEAD_WIDTH; head++) attention(index, job, head);
        add_to_state(apply(layer.merge, narrow.data(), width, rows, wide));
        layer_norm(state.data(), rows, width, layer.feed_norm, narrow.data());
        gelu(apply(layer.expand, narrow.data(), width, rows, wide), rows * 4 * width);
        add_to_state(apply(layer.contract, wide.data(), 4 * width, rows, narrow));
    }

    // From the projections in `wide` to `narrow`.
    AVX2 void attention(int index, int job, int head) {
        const EncoderLayer& layer = net->layers[index];
        const int slots = net->keys(), window = net->window, positions = window + frames - 1, first = head * HEAD_WIDTH;
        uint16_t* keys = (uint16_t*)(jobs[job].cache + 2 + (net->delay + frames + index * slots) * width + slots * first);
        uint16_t* values = keys + slots * HEAD_WIDTH;
        const float* projected = &wide[job * frames * 3 * width + first];
        if (filled[job] == frames) store_in_cache(layer.sink_key + first, layer.sink_value + first, window, slots, keys, values);
        for (int frame = 0; frame < frames; frame++) {
            const float* query = projected + frame * 3 * width;
            store_in_cache(query + width, query + 2 * width, newest[job] + frame, slots, keys, values);
        }
        const int split = newest[job] + frames;  // The ring's slots from here on are older than those before.
        for (int frame = 0; frame < frames; frame += 4) {
            float logits[4][MOST_KEYS];
            for (int q = 0; q < 4; q++) {
                const float* oldest = layer.position_bias + head * positions + frames - 1 - frame - q;
                std::copy_n(oldest + window - split, split, logits[q]);
                std::copy_n(oldest, window - split, logits[q] + split);
                std::fill(logits[q] + filled[job], logits[q] + slots, -1e4f);
                logits[q][window] = layer.sink_bias[head];
            }
            float* out = &narrow[(job * frames + frame) * width + first];
            attend(projected + frame * 3 * width, 3 * width, keys, values, slots, logits, out, width);
        }
    }

    AVX2 void heads() {
        multiplier.start(net->hidden);
        for (int job = 0; job < count; job++) {
            float* recent = jobs[job].cache + 2;
            memmove(recent, recent + frames * width, net->delay * width * sizeof(float));
            std::copy_n(&state[job * frames * width], frames * width, recent + net->delay * width);
            for (int frame = 0; frame < frames; frame++) multiplier.add(recent + frame * width);
        }
        const int stride = net->hidden.stride(), states = net->states.outputs, phones = net->phones.outputs;
        multiplier.multiply(kernel, room(state, (size_t)rows * stride));
        gelu(state.data(), rows * stride);
        const int states_at = net->rows() * net->bands, phones_at = states_at + 2 * frames * states;
        const int attributes_at = phones_at + frames * phones, bottleneck_at = attributes_at + frames * net->attributes.outputs;
        if (phones) {
            apply(net->phones, state.data(), stride, rows, wide);
            for (int row = 0; row < 4 * rows; row++) {
                float* out = jobs[row / 4 / frames].block + phones_at + row % (4 * frames) * (phones / 4);
                log_softmax(&wide[row / 4 * net->phones.stride() + row % 4 * (phones / 4)], phones / 4, out);
            }
            copy_out(net->attributes, apply(net->attributes, state.data(), stride, rows, wide), attributes_at);
        }
        copy_out(net->bottleneck, apply(net->bottleneck, state.data(), stride, rows, wide), bottleneck_at);
        multiplier.start(net->states);
        for (int row = 0; row < 2 * rows; row++)
            multiplier.add(&wide[row / 2 * net->bottleneck.stride() + row % 2 * net->states.inputs]);
        multiplier.multiply(kernel, room(wide, (size_t)2 * rows * net->states.stride()));
        for (int row = 0; row < 2 * rows; row++) {
            float* out = jobs[row / 2 / frames].block + states_at + row % (2 * frames) * states;
            log_softmax(&wide[row * net->states.stride()], states, out);
        }
    }

    void copy_out(const Linear& layer, const float* values, int at) {
        for (int row = 0; row < rows; row++)
            std::copy_n(values + row * layer.stride(), layer.outputs, jobs[row / frames].block + at + row % frames * layer.outputs);
    }
};

static void encode(void* encoder, const ScoreJob* jobs, int count) {
    static thread_local EncoderPass pass;
    for (int first = 0; first < count; first += LARGEST_BATCH)
        pass.run(*(const Encoder*)encoder, jobs + first, std::min<int>(count - first, LARGEST_BATCH));
}
#else
static void encode(void*, const ScoreJob*, int) {}
#endif
