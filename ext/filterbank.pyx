"""Log mel energies relative to the running level, one frame at a time."""

from libc.math cimport log10f

import numpy as np

cdef enum:
    FFT_SIZE = 512
    HALF = 256

# Below the noise of 24-bit audio: such a frame is digital silence and says nothing about the level.
cdef double SILENT_POWER = 1e-16


cdef class FilterbankKernel:
    cdef const float[::1] window
    cdef const float[:, ::1] filters
    cdef int[::1] first_bin, end_bin, reversed_index
    cdef float[::1] stage_cos, stage_sin, split_cos, split_sin
    cdef int hop
    cdef double retention, weighted_power, weight
    cdef float floor
    cdef float real[HALF]
    cdef float imag[HALF]
    cdef float power[HALF + 1]

    def __init__(self, window, filters, int hop, double retention, float floor):
        if len(window) > FFT_SIZE or len(window) % 2 or filters.shape[1] != HALF + 1:
            raise ValueError("the window or the filters do not fit a 512-point transform")
        self.window, self.filters, self.hop, self.retention, self.floor = window, filters, hop, retention, floor
        used = np.asarray(filters) > 0
        self.first_bin = used.argmax(axis=1).astype(np.intc)
        self.end_bin = (HALF + 1 - used[:, ::-1].argmax(axis=1)).astype(np.intc)
        self.reversed_index = np.array([int(f"{i:08b}"[::-1], 2) for i in range(HALF)], np.intc)
        # The twiddles of the stage with span s lie at s..2s, so that each inner loop reads them in order.
        angles = np.concatenate([[0.0]] + [-np.pi * np.arange(1 << s) / (1 << s) for s in range(8)])
        self.stage_cos, self.stage_sin = np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)
        angles = -np.pi * np.arange(HALF + 1) / HALF
        self.split_cos, self.split_sin = np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)

    def process(self, const float[::1] samples):
        """One row for each whole window in `samples`, `hop` apart."""
        cdef Py_ssize_t frame, count = 0
        if samples.shape[0] >= self.window.shape[0]:
            count = (samples.shape[0] - self.window.shape[0]) // self.hop + 1
        result = np.empty((count, self.filters.shape[0]), np.float32)
        cdef float[:, ::1] rows = result
        with nogil:
            for frame in range(count):
                self.transform(&samples[frame * self.hop])
                self.power_spectrum()
                self.normalized_bands(&rows[frame, 0])
        return result

    cdef void transform(self, const float* samples) noexcept nogil:
        # Even samples are the real part and odd ones the imaginary part of a transform of half the size.
        cdef int i, k, low, high, span = 1, start
        cdef float re, im
        cdef const float* cos
        cdef const float* sin
        for i in range(HALF):
            k = self.reversed_index[i]
            if 2 * i < self.window.shape[0]:
                self.real[k] = samples[2 * i] * self.window[2 * i]
                self.imag[k] = samples[2 * i + 1] * self.window[2 * i + 1]
            else:
                self.real[k] = self.imag[k] = 0
        while span < HALF:
            cos, sin, start = &self.stage_cos[span], &self.stage_sin[span], 0
            while start < HALF:
                for k in range(span):
                    low, high = start + k, start + k + span
                    re = self.real[high] * cos[k] - self.imag[high] * sin[k]
                    im = self.real[high] * sin[k] + self.imag[high] * cos[k]
                    self.real[high], self.imag[high] = self.real[low] - re, self.imag[low] - im
                    self.real[low] += re
                    self.imag[low] += im
                start += 2 * span
            span *= 2

    cdef void power_spectrum(self) noexcept nogil:
        cdef int k, a, b
        cdef float odd_re, odd_im, re, im
        for k in range(HALF + 1):
            a, b = k & (HALF - 1), (HALF - k) & (HALF - 1)
            odd_re, odd_im = self.imag[a] + self.imag[b], self.real[b] - self.real[a]
            re = self.real[a] + self.real[b] + odd_re * self.split_cos[k] - odd_im * self.split_sin[k]
            im = self.imag[a] - self.imag[b] + odd_re * self.split_sin[k] + odd_im * self.split_cos[k]
            self.power[k] = (re * re + im * im) / 4

    cdef void normalized_bands(self, float* row) noexcept nogil:
        cdef int band, k, bands = self.filters.shape[0]
        cdef float energy, gain = 0
        cdef double mean = 0
        for band in range(bands):
            energy = 0
            for k in range(self.first_bin[band], self.end_bin[band]):
                energy += self.filters[band, k] * self.power[k]
            row[band] = energy
            mean += energy
        mean /= bands
        if mean > SILENT_POWER:
            self.weighted_power = self.retention * self.weighted_power + mean
            self.weight = self.retention * self.weight + 1
            gain = self.weight / self.weighted_power
        for band in range(bands):
            row[band] = log10f(row[band] * gain + self.floor)
