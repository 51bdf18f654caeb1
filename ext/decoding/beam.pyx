"""Frame-synchronous token passing, with beam and histogram pruning. Costs are in the language model's nats."""

cimport cython
from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport expf

from hooks cimport SearchHook

cdef extern from "frame_costs.h" nogil:
    void frame_costs(const float* scores, const float* bias, float scale, int states, float* costs)
    void prefetch(const void* address)

include "ngram.pxi"
include "word_lists.pxi"
include "search_graph.pxi"
include "lattice.pxi"

cdef enum:
    HISTOGRAM_BINS = 64
    # The kinds of diphone that a token can be on.
    INSIDE_WORD = 0
    OPENS_WORD = 1
    OPENS_PAUSE = 2

cdef float NEGLIGIBLE_DELTA = 6
# Kaldi's beam_delta, as a share of the beam: how far beyond the last frame's histogram limit to search.
cdef float BEAM_DELTA_SHARE = 1.0 / 12


cdef struct Path:
    float cost  # With the diphone's look-ahead, and relative to the best path of the frame before.
    float acoustic_cost
    int record
    int start  # Of the word or pause after that record.


cdef struct Token:
    Path path[2]
    int diphone, target
    int16_t state[2]
    uint8_t kind, phone  # The phone that its diphone enters.


cdef struct Arrival:
    Path path
    int root


@cython.final
cdef class BeamSearch:
    cdef SearchGraph graph
    cdef Lattice lattice
    cdef vector[Token] tokens, previous
    cdef vector[Arrival] arrivals
    cdef vector[int] leaving  # The tokens of the last frame that may leave their arc.
    cdef vector[float] state_cost
    cdef const float* frame_cost
    cdef const float* entry_cost
    cdef vector[float] no_costs
    # Every arc out of a phone starts in one of that phone's closing states. The cheapest of them is a lower bound on
    # a path's next cost, so most paths are pruned before the graph is expanded for them.
    cdef vector[int] closing_states, first_closing_state
    cdef vector[float] closing_cost
    cdef vector[int] traced
    cdef vector[double] agreeing
    cdef int settled, coming
    cdef float final_cost
    cdef bint is_traced
    cdef const float[::1] state_bias
    cdef float acoustic_scale, beam, word_beam, pause_cost, cutoff, best_cost
    cdef float adaptive_beam  # This frame's: narrower than `beam` after a frame that had too many states.
    cdef int states, max_active, best_token, best_half, ending
    cdef size_t collect_at, cache_bytes
    cdef SearchHook own_hook
    cdef readonly int frame

    def __init__(
        self, SearchGraph graph, const float[::1] state_bias, float acoustic_scale, float pause_cost, float beam,
        float word_beam, float lattice_beam, int max_active, size_t cache_bytes,
    ):
        self.graph, self.acoustic_scale, self.pause_cost = graph, acoustic_scale, pause_cost
        self.state_bias, self.states = state_bias, state_bias.shape[0]
        self.beam, self.word_beam, self.max_active, self.cache_bytes = beam, word_beam, max_active, cache_bytes
        self.lattice = Lattice()
        self.lattice.beam = lattice_beam
        self.state_cost.resize(self.states)
        self.no_costs.resize(self.states)
        self.list_closing_states()
        self.restart(False)

    cdef void list_closing_states(self) noexcept nogil:
        cdef int phone, other, state, phones = self.graph.phone_count
        cdef vector[int] listed_for = vector[int](self.states, ABSENT)
        self.closing_cost.resize(phones)
        self.first_closing_state.push_back(0)
        for phone in range(phones):
            for other in range(2 * phones):
                state = self.graph.tied_state[((other // phones * phones + phone) * phones + other % phones) * 2]
                if listed_for[state] != phone:
                    listed_for[state] = phone
                    self.closing_states.push_back(state)
            self.first_closing_state.push_back(self.closing_states.size())

    @property
    def records(self):
        return self.lattice.records.size()

    def restart(self, bint may_continue):
        """Begin an utterance, in silence. It may also go on with the sentence that `conclude` last ended."""
        cdef Context last = Context(no_history(), 0, ABSENT, False, ABSENT, NEVER, 0)
        cdef Token token
        may_continue = may_continue and self.ending != ABSENT and self.graph.contexts[self.ending].dictating
        if may_continue:
            last = self.graph.contexts[self.ending]
        for token in self.tokens:
            self.graph.diphones[token.diphone].token = ABSENT
        self.tokens.clear()
        if self.graph.size_in_bytes() > self.cache_bytes:
            self.graph.clear()
        self.lattice.clear()
        self.frame, self.collect_at, self.ending, self.is_traced = 0, 4096, ABSENT, False
        self.best_token, self.best_half, self.best_cost, self.cutoff = 0, 1, 0, self.beam
        self.start_in(self.graph.grammar_context(0, ABSENT))
        if may_continue:
            self.start_in(self.graph.dictation_context(last.history, last.grammar_state))

    cdef void start_in(self, int context) noexcept nogil:
        cdef Token* token = self.token_at(self.graph.pause_diphone(self.graph.root(context, SILENCE)), OPENS_PAUSE)
        token.path[1] = Path(0, 0, ORIGIN, 0)

    def advance(self, const float[:, ::1] scores, const float[::1] entry_costs=None):
        """Take rows of log scores, one column for each tied state. A path pays `entry_costs` on entering a state."""
        if scores.shape[1] != self.states or entry_costs is not None and entry_costs.shape[0] != self.states:
            raise ValueError("the scores do not match the model's states")
        self.entry_cost = self.no_costs.data()
        if entry_costs is not None:
            self.entry_cost = &entry_costs[0]
        with nogil:
            if scores.shape[0]:
                self.take_frames(&scores[0, 0], scores.shape[0])

    @property
    def hook(self):
        """Lets another kernel advance it with no entry costs, and trace back the best path. Valid while the search lives."""
        self.own_hook = SearchHook(<void*>self, advance_search, self.states)
        return PyCapsule_New(&self.own_hook, "SearchHook", NULL)

    cdef void take_frames(self, const float* scores, int frames) noexcept nogil:
        cdef int row
        self.is_traced = False
        for row in range(frames):
            self.read_scores(scores + <Py_ssize_t>row * self.states)
            self.pass_tokens()
            self.prune()
            self.frame += 1
            if self.lattice.records.size() > self.collect_at:
                self.collect()

    cdef void read_scores(self, const float* scores) noexcept nogil:
        cdef int phone, n, state
        cdef float least
        frame_costs(scores, &self.state_bias[0], self.acoustic_scale, self.states, self.state_cost.data())
        self.frame_cost = self.state_cost.data()
        for phone in range(self.graph.phone_count):
            least = NEVER
            for n in range(self.first_closing_state[phone], self.first_closing_state[phone + 1]):
                state = self.closing_states[n]
                least = min(least, self.frame_cost[state] + self.entry_cost[state])
            self.closing_cost[phone] = least

    cdef void pass_tokens(self) noexcept nogil:
        cdef float limit = self.cutoff - self.best_cost, offset = self.best_cost
        cdef Token* old
        cdef Token* new
        cdef const Node* node
        cdef Path stay[2]
        cdef Path moved
        cdef int index, half
        self.tokens.swap(self.previous)
        self.tokens.clear()
        # The best path, staying where it is, gives a first bound on this frame's costs.
        self.adaptive_beam = min(limit + BEAM_DELTA_SHARE * self.beam, self.beam)
        self.cutoff = self.frame_cost[self.previous[self.best_token].state[self.best_half]] + self.adaptive_beam
        for index in range(<int>self.previous.size()):
            old = &self.previous[index]
            if index + 8 < <int>self.previous.size():
                prefetch(&self.graph.diphones[self.previous[index + 8].diphone])
            self.graph.diphones[old.diphone].token = ABSENT
            for half in range(2):
                old.path[half].cost = old.path[half].cost - offset if old.path[half].cost - offset <= limit else NEVER
                stay[half] = old.path[half]
            moved = old.path[0]
            if old.kind != INSIDE_WORD:
                moved.start = self.frame
            if moved.cost < NEVER:
                moved.cost += self.entry_cost[old.state[1]]
                self.merge(&stay[1], moved)
            for half in range(2):
                self.score(&stay[half], old.state[half])
            if stay[0].cost < NEVER or stay[1].cost < NEVER:
                self.graph.diphones[old.diphone].token = self.tokens.size()
                self.tokens.push_back(old[0])
                new = &self.tokens.back()
                new.path[0], new.path[1] = stay[0], stay[1]
            if old.path[1].cost + self.closing_cost[old.phone] <= self.cutoff and old.path[1].cost <= self.cutoff:
                self.leaving.push_back(index)
                if old.kind != OPENS_PAUSE:
                    prefetch(&self.graph.nodes[old.target])
        for index in self.leaving:
            old = &self.previous[index]
            if old.kind != OPENS_PAUSE:
                node = &self.graph.nodes[old.target]
                if node.first_diphone == UNEXPANDED:
                    prefetch(node.entries)
                    prefetch(node.entries + node.entry_count // 2)
                    prefetch(node.entries + node.entry_count - 1)
                else:
                    prefetch(self.graph.diphones.data() + node.first_diphone)
        for index in self.leaving:
            old = &self.previous[index]
            moved = old.path[1]
            if moved.cost + self.closing_cost[old.phone] > self.cutoff or moved.cost > self.cutoff:
                continue
            if old.kind == OPENS_PAUSE:
                moved.record = self.lattice.add(moved.record, PAUSE, moved.start, self.frame, moved.acoustic_cost)
                self.arrive(old.target, moved)
            else:
                self.leave_node(old.target, moved)
        for index in range(<int>self.arrivals.size()):
            self.leave_root(self.arrivals[index].root, self.arrivals[index].path)
        self.arrivals.clear()
        self.leaving.clear()

    cdef inline void score(self, Path* path, int state) noexcept nogil:
        path.cost += self.frame_cost[state]
        path.acoustic_cost += self.frame_cost[state]
        if path.cost > self.cutoff:
            path.cost = NEVER
        elif path.cost + self.adaptive_beam < self.cutoff:
            self.cutoff = path.cost + self.adaptive_beam

    cdef inline void merge(self, Path* kept, Path other) noexcept nogil:
        if other.cost < kept.cost:
            if kept.cost < NEVER and other.record != kept.record:
                other.record = self.lattice.meet(other.record, kept.record, kept.cost - other.cost)
            kept[0] = other
        elif other.record != kept.record:
            kept.record = self.lattice.meet(kept.record, other.record, other.cost - kept.cost)

    cdef inline Token* token_at(self, int index, int kind) noexcept nogil:
        cdef Diphone* diphone = &self.graph.diphones[index]
        cdef Token* token
        if diphone.token == ABSENT:
            diphone.token = self.tokens.size()
            token = appended(self.tokens)
            token.path[0].cost = token.path[1].cost = NEVER
            token.diphone, token.kind, token.state[0], token.state[1] = index, kind, diphone.state[0], diphone.state[1]
            token.phone, token.target = diphone.phone, diphone.target
        return &self.tokens[diphone.token]

    cdef inline void enter_diphones(self, int first, int count, int kind, Path path) noexcept nogil:
        cdef int index
        cdef Path entered
        for index in range(first, first + count):
            entered = path
            entered.cost += self.graph.diphones[index].lookahead
            if entered.cost > self.cutoff:
                break  # Diphones are sorted by look-ahead.
            entered.cost += self.entry_cost[self.graph.diphones[index].state[0]]
            self.score(&entered, self.graph.diphones[index].state[0])
            if entered.cost < NEVER:
                self.merge(&self.token_at(index, kind).path[0], entered)

    cdef inline void leave_node(self, int index, Path path) noexcept nogil:
        if self.graph.nodes[index].first_diphone == UNEXPANDED:
            self.graph.expand_node(index)
        cdef Node node = self.graph.nodes[index]
        cdef const Entry* entry
        cdef Path ended
        cdef int n, root, ending = node.first_diphone + node.diphone_count
        cdef bint goes_on
        path.cost -= node.lookahead
        self.enter_diphones(node.first_diphone, node.diphone_count, INSIDE_WORD, path)
        for n in range(node.ending_count):
            entry, ended = node.entries + n, path
            ended.cost += self.graph.diphones[ending + n].lookahead
            if ended.cost > self.cutoff - max(self.adaptive_beam - self.word_beam, self.closing_cost[node.phone]):
                continue
            ended.record = self.lattice.add(path.record, self.graph.word_of(node.context, entry), path.start, self.frame, path.acoustic_cost)
            goes_on = self.graph.goes_on(node.context, entry)
            root = self.graph.diphones[ending + n].target
            if root == UNEXPANDED:
                root = self.graph.root(self.graph.context_after(node.context, entry), node.phone + goes_on * WITHIN_WORD)
                self.graph.diphones[ending + n].target = root
            self.arrive(root, ended)
            if not goes_on:
                ended.cost += self.pause_cost
                self.enter_diphones(self.graph.pause_diphone(root), 1, OPENS_PAUSE, ended)

    cdef void arrive(self, int root, Path path) noexcept nogil:
        cdef int index, first
        cdef Path linked
        self.keep_arrival(root, path)
        if self.graph.roots[root].first_link == UNEXPANDED:
            self.graph.link_root(root)
        first = self.graph.roots[root].first_link
        for index in range(first, first + self.graph.roots[root].link_count):
            linked = path
            linked.cost += self.graph.links[index].cost
            if linked.cost <= self.cutoff:
                self.keep_arrival(self.graph.links[index].root, linked)

    cdef inline void keep_arrival(self, int root, Path path) noexcept nogil:
        if self.graph.roots[root].arrival == ABSENT:
            self.graph.roots[root].arrival = self.arrivals.size()
            self.arrivals.push_back(Arrival(path, root))
        else:
            self.merge(&self.arrivals[self.graph.roots[root].arrival].path, path)

    cdef inline void leave_root(self, int root, Path path) noexcept nogil:
        cdef float least
        self.graph.roots[root].arrival = ABSENT
        if self.graph.roots[root].first_diphone == UNEXPANDED:
            least = self.graph.contexts[self.graph.roots[root].context].least_cost
            if path.cost + least + self.closing_cost[self.graph.roots[root].phone % WITHIN_WORD] > self.cutoff:
                return
            self.graph.expand_root(root)
        self.enter_diphones(self.graph.roots[root].first_diphone, self.graph.roots[root].diphone_count, OPENS_WORD, path)

    cdef void prune(self) noexcept nogil:
        """Find the best path, and tighten the cutoff until about `max_active` states are within it."""
        cdef int histogram[HISTOGRAM_BINS]
        cdef int index, half, active = 0
        cdef float cost, width = self.beam / HISTOGRAM_BINS
        cdef float best = NEVER
        for index in range(HISTOGRAM_BINS):
            histogram[index] = 0
        for index in range(<int>self.tokens.size()):
            for half in range(2):
                cost = self.tokens[index].path[half].cost
                if cost <= self.cutoff:
                    histogram[min(<int>((self.cutoff - cost) / width), HISTOGRAM_BINS - 1)] += 1
                    if cost < best:
                        best, self.best_token, self.best_half = cost, index, half
        self.best_cost = best
        for index in range(HISTOGRAM_BINS - 1, 0, -1):
            active += histogram[index]
            if active >= self.max_active:
                self.cutoff -= index * width
                break

    cdef void collect(self) noexcept nogil:
        cdef int index, half
        cdef Path* path
        self.lattice.begin_sweep()
        for index in range(<int>self.tokens.size()):
            for half in range(2):
                if self.tokens[index].path[half].cost < NEVER:
                    self.lattice.extra_cost[self.tokens[index].path[half].record] = 0
        self.lattice.sweep()
        self.lattice.compact()
        for index in range(<int>self.tokens.size()):
            for half in range(2):
                path = &self.tokens[index].path[half]
                path.record = self.lattice.moved_to[path.record]
        self.collect_at = 2 * self.lattice.records.size() + 4096

    cdef inline int context_of(self, const Token* token) noexcept nogil:
        """The context of a token that is in a pause."""
        return self.graph.roots[token.target].context

    cdef list words_of(self, vector[int]& path, int end):
        """Word, start, end and acoustic cost for each word of a path that is listed last first, and ends at `end`."""
        cdef int index
        cdef Record* record
        words = []
        for index in range(<int>path.size()):
            record = &self.lattice.records[path[index]]
            if record.word != PAUSE:
                words.append((record.word, record.start, end, record.acoustic_cost - self.lattice.records[record.parent].acoustic_cost))
            end = record.start
        return words[::-1]

    def hypothesis(self):
        """The best path so far: its words; a list that has the word it is finishing, if any; for each of all these,
        the share of all paths that agree up to it; how many words all paths agree on; the frames of silence at its
        end; and the cost of ending the utterance there.
        """
        cdef Token* token = &self.tokens[self.best_token]
        cdef Path best = token.path[self.best_half]
        cdef bint past_boundary = self.best_half == 1 or token.kind == INSIDE_WORD
        if not self.is_traced:
            with nogil:
                self.trace_back()
        cdef int settled = self.settled, silent_since = self.frame, coming = self.coming
        if token.kind == OPENS_PAUSE and past_boundary:
            silent_since = best.start
        elif not past_boundary and not self.traced.empty() and self.lattice.records[self.traced[0]].word == PAUSE:
            silent_since = self.lattice.records[self.traced[0]].start
        words = self.words_of(self.traced, best.start if past_boundary else self.frame)
        if not past_boundary and silent_since == self.frame:
            settled = min(settled, max(len(words) - 1, 0))  # The last word has no end yet.
        finishing = [(coming, best.start, self.frame, best.acoustic_cost - self.lattice.records[best.record].acoustic_cost)]
        return words, finishing if coming != ABSENT else [], self.agreeing, settled, self.frame - silent_since, self.final_cost

    cdef void trace_back(self) noexcept nogil:
        cdef Token* token = &self.tokens[self.best_token]
        self.lattice.best_path(token.path[self.best_half].record, self.traced)
        self.coming = self.coming_word(token, self.best_half)
        self.settled = self.weigh_agreement(self.traced, self.coming, self.agreeing)
        self.final_cost, self.is_traced = self.final_delta(), True

    cdef inline int coming_word(self, const Token* token, int half) noexcept nogil:
        """The word whose last phone a path is going into, or ABSENT."""
        if token.kind == OPENS_PAUSE or token.kind == OPENS_WORD and half == 0:
            return ABSENT
        return self.graph.likeliest_ending(token.target)

    cdef int weigh_agreement(self, vector[int]& path, int coming, vector[double]& agreeing) noexcept nogil:
        cdef vector[uint64_t] hashes
        cdef int index, half, count, fewest, agreed
        cdef Record* record
        cdef Path* live
        hashes.push_back(self.lattice.records[ORIGIN].words_hash)
        for index in range(<int>path.size() - 1, -1, -1):
            if self.lattice.records[path[index]].word != PAUSE:
                hashes.push_back(self.lattice.records[path[index]].words_hash)
        fewest = hashes.size() - 1
        if coming != ABSENT:
            hashes.push_back(hash_with(hashes.back(), coming))
        count = hashes.size() - 1
        agreeing.assign(count + 1, 0)
        for index in range(<int>self.tokens.size()):
            for half in range(2):
                live = &self.tokens[index].path[half]
                if live.cost <= self.cutoff:
                    record = &self.lattice.records[live.record]
                    while record.word_count > count or record.words_hash != hashes[record.word_count]:
                        record = &self.lattice.records[record.parent]
                    agreed = record.word_count
                    fewest = min(fewest, agreed)
                    if agreed < count and live.cost < self.best_cost + NEGLIGIBLE_DELTA:
                        agreed += hashes[agreed + 1] == hash_with(
                            self.lattice.records[live.record].words_hash, self.coming_word(&self.tokens[index], half)
                        )
                    agreeing[agreed] += expf(self.best_cost - live.cost)
        for index in range(count, 0, -1):
            agreeing[index - 1] += agreeing[index]
        for index in range(count, 0, -1):
            agreeing[index] /= agreeing[0]
        agreeing.erase(agreeing.begin())
        return fewest

    def live_margins(self, int skipped):
        """For each word of the best path after the first `skipped`, its margin over its best rival so far."""
        cdef vector[int] path
        cdef vector[float] margins
        cdef int index, half
        cdef Path* live
        self.lattice.begin_sweep()
        for index in range(<int>self.tokens.size()):
            for half in range(2):
                live = &self.tokens[index].path[half]
                self.lattice.extra_cost[live.record] = min(self.lattice.extra_cost[live.record], live.cost - self.best_cost)
        self.lattice.sweep()
        self.lattice.best_path(self.tokens[self.best_token].path[self.best_half].record, path)
        self.lattice.margins(path, skipped, margins)
        return margins

    cdef inline float cost_to_end(self, const Token* token) noexcept nogil:
        """NEVER unless the token is in a pause where its sentence may end."""
        if token.kind != OPENS_PAUSE or token.path[1].cost > self.cutoff:
            return NEVER
        if self.lattice.records[token.path[1].record].word_count == 0:
            return token.path[1].cost
        return min(token.path[1].cost + self.graph.contexts[self.context_of(token)].final_cost, NEVER)

    cdef float final_delta(self) noexcept nogil:
        cdef float best = NEVER
        cdef int index
        for index in range(<int>self.tokens.size()):
            best = min(best, self.cost_to_end(&self.tokens[index]))
        return best - self.best_cost

    def conclude(self, int alternatives, float most_final_cost, bint anywhere):
        """End the utterance: its words, each word's margin over its best rival, the best sentences with their
        cost deltas, the acoustic cost, and whether the sentence is complete. With `anywhere`, or if no path may end here,
        the best path's words are given as they stand.

        Dictation pays at most `most_final_cost` for ending, because a pause is not always a full stop.
        """
        cdef Path best = Path(NEVER, 0, ORIGIN, 0), path
        cdef Token* token
        cdef vector[int] records
        cdef vector[float] margins
        cdef int index
        self.is_traced = False
        with nogil:
            for index in range(<int>self.tokens.size()):
                token = &self.tokens[index]
                path = token.path[1]
                path.cost = self.cost_to_end(token)
                if path.cost < NEVER / 2 and not anywhere:
                    if self.graph.contexts[self.context_of(token)].dictating:
                        path.cost = min(path.cost, token.path[1].cost + most_final_cost)
                    path.record = self.lattice.add(path.record, PAUSE, path.start, self.frame, path.acoustic_cost)
                    if path.cost < best.cost:
                        self.ending = self.context_of(token)
                    self.merge(&best, path)
        complete = best.cost < NEVER
        if not complete:
            token = &self.tokens[self.best_token]
            best = token.path[self.best_half]
            if self.best_half == 0 and token.kind != INSIDE_WORD:
                best.start = self.frame
        with nogil:
            self.lattice.begin_sweep()
            self.lattice.extra_cost[best.record] = 0
            self.lattice.sweep()
            self.lattice.compact()
            best.record = self.lattice.moved_to[best.record]
            self.lattice.begin_sweep()
            self.lattice.extra_cost[best.record] = 0
            self.lattice.sweep()
            self.lattice.best_path(best.record, records)
            self.lattice.margins(records, 0, margins)
        sentences = self.lattice.best_sentences(best.record, alternatives)
        return self.words_of(records, best.start), margins, sentences, best.acoustic_cost, complete


cdef void advance_search(void* search, const float* scores, int frames) noexcept nogil:
    (<BeamSearch>search).entry_cost = (<BeamSearch>search).no_costs.data()
    (<BeamSearch>search).take_frames(scores, frames)
    (<BeamSearch>search).trace_back()


def spelled(list found, word_type, spellings, int lead):
    """The words that a search gives, as tuples of a named type with their spellings, and `lead` frames earlier."""
    cdef int start, end
    make = tuple.__new__
    return [
        make(word_type, (spellings[word], max(start - lead, 0), max(end - lead, 0), cost)) for word, start, end, cost in found
    ]
