# The sorted list of the words after each n-gram history. word_lists.h describes the lists.

from libc.stdint cimport uint8_t, uint64_t
from libcpp.vector cimport vector

cdef extern from "word_lists.h" nogil:
    struct Entry:
        int phones, label
        float cost

    cppclass SharedList:
        vector[Entry]* get()
        void reset(vector[Entry]* entries)

    cppclass LexiconOrder:
        vector[Entry] all
        void index(int words)
        void expect(int word)
        void add(vector[uint64_t]& keys, int word, float cost)
        SharedList list_of(vector[uint64_t]& keys)

    cppclass ListCache:
        size_t most_entries
        SharedList find(int history)
        void keep(int history, const SharedList& entries)

    int phone_at(const Entry* entry, const uint8_t* phones, int depth)
    float least_cost(const Entry* entries, int start, int end)
    void add_word(vector[Entry]& entries, const uint8_t* phones, const int* bounds, int label, float cost)
    void sort_by_sound(vector[Entry]& entries, const uint8_t* phones)

cdef enum:
    SHORTEST_SHARED_LIST = 128


@cython.final
cdef class WordLists:
    """Shared by all streams of a model."""

    cdef Trie trie
    cdef const uint8_t* phones
    cdef const uint8_t* goes_on  # For each word: is it only a piece, which the next one continues?
    cdef bint has_pieces
    cdef float word_penalty
    cdef object arrays
    cdef LexiconOrder order
    cdef ListCache cache

    def __init__(self, ngrams, lexicon, float word_penalty, size_t cache_bytes=40_000_000):
        cdef const uint8_t[::1] phones = lexicon.phones
        cdef const int[::1] first_phone = lexicon.first_phone
        cdef const uint8_t[::1] goes_on = lexicon.goes_on
        cdef int word
        self.arrays, self.goes_on = (ngrams, lexicon, goes_on), &goes_on[0]
        self.trie = open_trie(ngrams.entries, ngrams.first_child, ngrams.backoff, ngrams.level_ends)
        self.phones, self.word_penalty, self.cache.most_entries = &phones[0], word_penalty, cache_bytes // sizeof(Entry)
        self.has_pieces = lexicon.goes_on.any()
        with nogil:
            for word in range(self.trie.words):
                add_word(self.order.all, self.phones, &first_phone[word], word, self.cost_of(word, word))
            sort_by_sound(self.order.all, self.phones)
            self.order.index(self.trie.words)

    cdef inline float cost_of(self, int entry, int word) noexcept nogil:
        return entry_cost(&self.trie, entry) + (0 if self.has_pieces and self.goes_on[word] else self.word_penalty)

    cdef inline bint is_shared(self, int history) noexcept nogil:
        return self.trie.first_child[history + 1] - self.trie.first_child[history] >= SHORTEST_SHARED_LIST

    cdef float least_cost_after(self, int history) noexcept nogil:
        """A lower bound on any word's cost after an n-gram entry. It is much quicker than making their list."""
        cdef int entry
        cdef float least = 1e6
        for entry in range(self.trie.first_child[history], self.trie.first_child[history + 1]):
            least = min(least, entry_cost(&self.trie, entry) + (0 if self.has_pieces else self.word_penalty))
        return least + (min(self.word_penalty, 0) if self.has_pieces else 0)

    cdef SharedList after(self, int history) noexcept nogil:
        """`history` is an n-gram entry. The unigrams' list is `order.all`."""
        cdef SharedList entries
        cdef vector[uint64_t] keys
        cdef int entry, word, first = self.trie.first_child[history], end = self.trie.first_child[history + 1]
        if self.is_shared(history):
            entries = self.cache.find(history)
        if entries.get() == NULL:
            keys.reserve(2 * (end - first))
            for entry in range(first, end):
                self.order.expect(entry_word(&self.trie, entry))
            for entry in range(first, end):
                word = entry_word(&self.trie, entry)
                self.order.add(keys, word, self.cost_of(entry, word))
            entries = self.order.list_of(keys)
            if self.is_shared(history):
                self.cache.keep(history, entries)
        return entries
