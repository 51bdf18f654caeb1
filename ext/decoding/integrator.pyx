"""Each frame's phone from the labels that the bands gave it, by maximum a posteriori."""

import numpy as np

cdef enum:
    BANDS = 4
    MOST_PHONES = 255
    SILENCE = 0

# A band keeps its full weight while its evidence is at least this share of its mean in clean speech.
cdef float ENOUGH = 0.6
cdef float RETENTION = 0.98


cdef check_labels(const unsigned char[:, ::1] labels, int phones):
    if labels.shape[1] != BANDS or np.max(labels, initial=0) >= phones:
        raise ValueError("the labels do not fit the integrator")


def keep_likelier(float[::1] best, unsigned char[::1] table, const float[::1] likelihood, float prior, int phone):
    """Update a table of decisions for one phone. `best` holds each combination's highest product so far."""
    cdef Py_ssize_t cell
    if not best.shape[0] == table.shape[0] == likelihood.shape[0]:
        raise ValueError("the tables differ in size")
    with nogil:
        for cell in range(best.shape[0]):
            if likelihood[cell] * prior > best[cell]:
                best[cell], table[cell] = likelihood[cell] * prior, phone


def look_up(const unsigned char[:, :, :, ::1] table, const unsigned char[:, ::1] labels):
    check_labels(labels, min(table.shape[0], table.shape[1], table.shape[2], table.shape[3]))
    result = np.empty(labels.shape[0], np.uint8)
    cdef unsigned char[::1] decisions = result
    cdef Py_ssize_t frame
    with nogil:
        for frame in range(labels.shape[0]):
            decisions[frame] = table[labels[frame, 0], labels[frame, 1], labels[frame, 2], labels[frame, 3]]
    return result


cdef class VoteKernel:
    """The independence estimator, with a weight for each band that falls while it disagrees with the other voters."""

    cdef const float[:, :, ::1] evidence
    cdef const float[::1] log_prior, expected
    cdef float agreement[BANDS]
    cdef int phones

    def __init__(self, evidence, log_prior, expected):
        """`evidence[band, label, phone]` is log P(label | phone) / P(label), and `expected[band]` its mean in speech."""
        self.phones = len(log_prior)
        if evidence.shape != (BANDS, self.phones, self.phones) or len(expected) != BANDS or self.phones > MOST_PHONES:
            raise ValueError("the evidence does not fit the phones")
        self.evidence, self.log_prior, self.expected = evidence, log_prior, expected
        for band in range(BANDS):
            self.agreement[band] = 1

    def process(self, const unsigned char[:, ::1] labels, const float[:, ::1] wideband):
        """The bands' summed evidence for each phone, and their weights. `wideband` holds log likelihoods, or zeros."""
        check_labels(labels, self.phones)
        if wideband.shape[0] != labels.shape[0] or wideband.shape[1] != self.phones:
            raise ValueError("the wideband scores do not fit the labels")
        results = np.zeros((labels.shape[0], self.phones), np.float32), np.empty((labels.shape[0], BANDS), np.float32)
        cdef float[:, ::1] votes = results[0], weights = results[1]
        cdef const float* own
        cdef int band, phone
        cdef Py_ssize_t frame
        with nogil:
            for frame in range(labels.shape[0]):
                for band in range(BANDS):
                    weights[frame, band] = max(min(self.agreement[band] / ENOUGH, 1), 0)
                    own = &self.evidence[band, labels[frame, band], 0]
                    for phone in range(self.phones):
                        votes[frame, phone] += weights[frame, band] * own[phone]
                for band in range(BANDS):
                    own = &self.evidence[band, labels[frame, band], 0]
                    self.judge(band, own, weights[frame, band], &votes[frame, 0], &wideband[frame, 0])
        return results

    cdef void judge(self, int band, const float* own, float weight, const float* votes, const float* wideband) noexcept nogil:
        """Track the band's evidence for the phone that the other voters choose, except in pauses."""
        cdef int phone, chosen = SILENCE
        cdef float score, best = -1e30
        for phone in range(self.phones):
            score = self.log_prior[phone] + wideband[phone] + votes[phone] - weight * own[phone]
            if score > best:
                best, chosen = score, phone
        if chosen != SILENCE:
            self.agreement[band] += (1 - RETENTION) * (own[chosen] / self.expected[band] - self.agreement[band])
