"""Whisper's encoder and decoder, each pass in one call without the GIL. The caller checks every shape."""

from libc.stdint cimport int8_t, int16_t, int32_t, uint64_t
from libcpp.vector cimport vector


cdef extern from "transformer.h" nogil:
    cdef struct Linear:
        const int8_t* quantized
        const float* scales
        const float* bias
        int inputs, outputs

    cdef struct Norm:
        const float* gain
        const float* shift

    cdef struct Layer:
        Norm attention_norm, cross_norm, mlp_norm
        Linear qkv, attention_out, cross_query, cross_kv, cross_out, mlp_in, mlp_out
        uint64_t alignment_heads

    cdef cppclass Network:
        int width, heads, bands
        Linear conv1, conv2, output
        const float* positions
        Norm encoder_norm, decoder_norm
        vector[Layer] encoder, decoder

    cdef struct AudioCache:
        int16_t* quantized
        float* scales
        const float* bias
        int capacity, padding, first_key, frames

    cdef struct TokenBatch:
        AudioCache audio
        float* cache
        const int32_t* parents
        int first_slot, count, scored
        const float* embeddings
        float* logits
        float* attention

    bint c_is_supported "is_supported"()
    bint c_allow_avx512 "allow_avx512"(bint)
    void encode(const Network&, const AudioCache&, const float*, int, int) except +
    void decode(const Network&, const vector[TokenBatch]&) except +


def allow_avx512(is_allowed):
    """Returns whether it is now used. The results are the same either way."""
    return c_allow_avx512(is_allowed)


allow_avx512(True)


def is_supported():
    return c_is_supported()


cdef Linear _linear(tensors, str name):
    cdef const int8_t[:, :, :, ::1] quantized = tensors[name + ".levels"]
    cdef const float[::1] scales = tensors[name + ".scales"], bias = tensors[name + ".bias"]
    return Linear(&quantized[0, 0, 0, 0], &scales[0], &bias[0], 2 * quantized.shape[1], 16 * quantized.shape[0])


cdef Norm _norm(tensors, str name):
    cdef const float[:, ::1] both = tensors[name]
    return Norm(&both[0, 0], &both[1, 0])


cdef Layer _layer(tensors, str name):
    cdef Layer layer
    layer.attention_norm, layer.mlp_norm = _norm(tensors, name + "attention_norm"), _norm(tensors, name + "mlp_norm")
    layer.qkv, layer.attention_out = _linear(tensors, name + "qkv"), _linear(tensors, name + "attention_out")
    layer.mlp_in, layer.mlp_out = _linear(tensors, name + "mlp_in"), _linear(tensors, name + "mlp_out")
    return layer


cdef AudioCache _audio(cache):
    cdef int16_t[:, :, :, :, ::1] quantized = cache.levels
    cdef float[:, :, :, ::1] scales = cache.scales
    cdef const float[::1] bias = cache.bias
    return AudioCache(
        &quantized[0, 0, 0, 0, 0], &scales[0, 0, 0, 0], &bias[0], bias.shape[0], cache.padding, cache.first_key, cache.frames
    )


cdef class WhisperKernel:
    cdef Network network
    cdef object tensors

    def __init__(self, tensors, int encoder_layers, int decoder_layers, alignment_heads):
        cdef const float[:, ::1] positions = tensors["encoder.positions"]
        cdef Layer layer
        self.tensors = tensors
        self.network.width, self.network.positions = positions.shape[1], &positions[0, 0]
        self.network.heads = positions.shape[1] // 64
        self.network.conv1, self.network.conv2 = _linear(tensors, "conv1"), _linear(tensors, "conv2")
        self.network.bands, self.network.output = self.network.conv1.inputs // 3, _linear(tensors, "output")
        self.network.encoder_norm = _norm(tensors, "encoder.norm")
        self.network.decoder_norm = _norm(tensors, "decoder.norm")
        for number in range(encoder_layers):
            self.network.encoder.push_back(_layer(tensors, f"encoder.{number}."))
        for number in range(decoder_layers):
            name = f"decoder.{number}."
            layer = _layer(tensors, name)
            layer.cross_norm = _norm(tensors, name + "cross_norm")
            layer.cross_query = _linear(tensors, name + "cross_query")
            layer.cross_kv, layer.cross_out = _linear(tensors, name + "cross_kv"), _linear(tensors, name + "cross_out")
            layer.alignment_heads = sum([1 << head for own, head in alignment_heads if own == number])
            self.network.decoder.push_back(layer)

    def encode(self, cache, const float[:, ::1] mels, int start, int threads):
        cdef AudioCache audio = _audio(cache)
        with nogil:
            encode(self.network, audio, &mels[0, 0], start, threads)

    def decode(self, requests):
        cdef vector[TokenBatch] batches
        cdef float[:, :, :, ::1] tokens
        cdef const int32_t[::1] parents
        cdef const float[:, ::1] embeddings
        cdef float[:, ::1] logits, attention
        for cache, tokens, parents, embeddings, logits, attention in requests:
            batches.push_back(TokenBatch(
                _audio(cache), &tokens[0, 0, 0, 0], &parents[0], parents.shape[0] - embeddings.shape[0],
                embeddings.shape[0], logits.shape[0], &embeddings[0, 0], &logits[0, 0], &attention[0, 0],
            ))
        with nogil:
            decode(self.network, batches)
