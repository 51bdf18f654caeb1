"""Any number of channels to one, without their DC offsets."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int16_t, uint8_t
from libcpp.vector cimport vector

import numpy as np

cdef double CUTOFF_HERTZ = 15
cdef double MEMORY_SECONDS = 0.5
# Far above full scale even for floats that are scaled like 16-bit samples, and small enough to square safely.
cdef double LIMIT = 65536
# Less work than this keeps the GIL: with other threads waiting for it, letting go would cost more than the work.
cdef Py_ssize_t LEAST_WORK_WITHOUT_GIL = 50_000

cdef object empty = np.empty, float32 = np.dtype(np.float32)


def from_pcm16(const uint8_t[::1] data, int channels):
    """The whole frames of s16le bytes, as floats by channels. Unlike numpy, it keeps the GIL."""
    cdef Py_ssize_t n, frames = data.shape[0] // (2 * channels)
    result = empty((frames, channels), float32)
    cdef float[:, ::1] rows = result
    cdef float* samples = &rows[0, 0]
    cdef const uint8_t* raw = &data[0]
    for n in range(frames * channels):
        samples[n] = <int16_t>(raw[2 * n] | raw[2 * n + 1] << 8) * <float>(1.0 / 32768)
    return result


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    """Four independent sums, so that the additions overlap."""
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef int n
    for n in range(0, count - 3, 4):
        first += a[n] * b[n]
        second += a[n + 1] * b[n + 1]
        third += a[n + 2] * b[n + 2]
        fourth += a[n + 3] * b[n + 3]
    for n in range(count - count % 4, count):
        first += a[n] * b[n]
    return first + second + third + fourth


cdef class MixerKernel:
    """Weighs channels by loudness, so that a dead one adds no hiss, and flips those that would cancel the loudest."""

    cdef int channels, hop
    cdef bint started
    cdef double pole, retention
    cdef double[::1] last_input, last_output, weights, targets
    cdef double[:, ::1] covariance, block
    cdef vector[float] held

    def __init__(self, int channels, int hop, double rate):
        self.channels, self.hop = channels, hop
        self.pole, self.retention = 1 - 2 * np.pi * CUTOFF_HERTZ / rate, 1 - hop / rate / MEMORY_SECONDS
        self.last_input, self.last_output, self.weights, self.targets = np.zeros((4, channels))
        self.covariance, self.block = np.zeros((channels, channels)), np.zeros((channels, hop))

    cpdef hold(self, const float[:, ::1] samples):
        """Keep a copy of frames for the next `process`."""
        if samples.shape[1] != self.channels:
            raise ValueError("the samples have another number of channels")
        cdef const float* first = &samples[0, 0]
        self.held.insert(self.held.end(), first, first + samples.shape[0] * self.channels)

    def process(self, const float[:, ::1] samples, bint last):
        """Mix the held frames and these. Unless they are the `last`, a part of a hop at their end is held."""
        self.hold(samples)
        cdef Py_ssize_t frames = self.held.size() // self.channels
        frames -= 0 if last else frames % self.hop
        result = empty(frames, float32)
        cdef float[::1] mixed = result
        if frames * self.channels * self.channels < LEAST_WORK_WITHOUT_GIL:
            self.mix(frames, &mixed[0])
        else:
            with nogil:
                self.mix(frames, &mixed[0])
        self.held.erase(self.held.begin(), self.held.begin() + frames * self.channels)
        return result

    cdef void mix(self, Py_ssize_t frames, float* mixed) noexcept nogil:
        cdef Py_ssize_t start = 0
        cdef int count, channel, n
        cdef double weight, slope
        cdef const double* samples
        while start < frames:
            count = min(self.hop, frames - start)
            self.remove_offsets(&self.held[start * self.channels], count)
            self.choose_weights(count)
            for n in range(count):
                mixed[start + n] = 0
            for channel in range(self.channels):
                weight, samples = self.weights[channel] or self.targets[channel], &self.block[channel, 0]
                slope = (self.targets[channel] - weight) / count
                for n in range(count):
                    mixed[start + n] += (weight + slope * n) * samples[n]
                self.weights[channel] = self.targets[channel]
            start += count

    cdef void remove_offsets(self, const float* samples, int count) noexcept nogil:
        cdef int channel, n
        cdef double sample, before, output, pole = self.pole
        cdef double* outputs
        for channel in range(self.channels):
            before, output, outputs = self.last_input[channel], self.last_output[channel], &self.block[channel, 0]
            for n in range(count):
                sample = samples[n * self.channels + channel]
                if not fabs(sample) <= LIMIT:
                    sample = before
                if n == 0 and not self.started:
                    before = sample
                output = outputs[n] = sample - before + pole * output
                before = sample
            self.last_input[channel], self.last_output[channel] = before, output if fabs(output) > 1e-12 else 0
        self.started = True

    cdef void choose_weights(self, int count) noexcept nogil:
        cdef int a, b, loudest = 0
        cdef double total = 0, product
        if self.channels == 1:
            self.targets[0] = 1
            return
        for a in range(self.channels):
            for b in range(a + 1):
                product = dot(&self.block[a, 0], &self.block[b, 0], count)
                self.covariance[a, b] = self.covariance[b, a] = self.retention * self.covariance[a, b] + product
            if self.covariance[a, a] > self.covariance[loudest, loudest]:
                loudest = a
        for a in range(self.channels):
            self.targets[a] = sqrt(self.covariance[a, a])
            total += self.targets[a]
        product = self.targets[loudest]
        for a in range(self.channels):
            if (self.covariance[a, loudest] < -0.3 * self.targets[a] * product) != (self.weights[loudest] < 0):
                self.targets[a] = -self.targets[a]
            self.targets[a] = self.targets[a] / total if total > 0 else 0
