# The search graph, grown on demand from the n-gram model, a grammar and the lexicon.
#
# A Context is what may be said next: an n-gram history, a grammar state, or a history inside a grammar's stretch
# of dictation. Its words form a prefix tree of Nodes (middles of phones) joined by Diphone arcs (two HMM states each).
# A tree holds only the words that its context lists; all others are reached by backing off to a shorter history,
# whose tree is shared. So every arc knows the exact cost of the best word behind it: full look-ahead.

from libc.stdint cimport int16_t, uint8_t, uint64_t
from libcpp.vector cimport vector

cdef extern from "growing.h" nogil:
    cppclass Growing[Item]:
        Item& operator[](size_t index)
        Item* data()
        size_t size()
        void push_back(Item item)
        Item* append()
        void release()

cdef extern from "number_map.h" nogil:
    cdef cppclass NumberMap:
        int& at(uint64_t key)
        size_t size_in_bytes()
        void release()

cdef enum:
    SILENCE = 0
    UNEXPANDED = -1
    DICTATION = -1  # As an arc's word: one or more words of the n-gram model.
    CALL = -2  # As an arc's word: a sentence of the subgraph that starts at the state `arc_history`. Calls do not nest.
    LONGEST_SCANNED_LIST = 256
    IN_GRAMMAR = -2  # As a context's n-gram entry.
    WITHIN_WORD = 256  # Added to a root's phone after a piece of a word.

cdef float NEVER = 1e30


cdef struct Grammar:
    # Arcs by source state; state 0 starts. Words are the grammar's own, and `word_label` is what results call them.
    const int* first_arc
    const int* arc_word
    const int* arc_target
    const float* arc_cost
    const int* arc_history
    const float* final_cost
    const uint8_t* phones
    const int* first_phone
    const int* word_label


cdef extern from "diphone.h" nogil:
    struct Diphone:
        float lookahead
        int target, token
        unsigned phone
        int16_t state[2]

    Item* appended[Item](vector[Item]& items)


cdef struct Node:
    Entry* entries
    int entry_count, ending_count  # The entries that end here come first.
    int context, first_diphone  # Its diphones are followed by one for each word that ends here.
    float lookahead
    int16_t depth
    uint8_t diphone_count, phone


cdef struct Context:
    History history
    int grammar_state  # In dictation, where the grammar goes on afterwards.
    int return_state  # In a subgraph, where the grammar goes on afterwards; otherwise ABSENT.
    bint dictating
    int tree
    float final_cost
    float least_cost  # No word of its tree costs less.


cdef struct Root:
    # A context as entered after a certain phone, which the first diphone of the next word depends on.
    int context, phone
    int first_diphone, diphone_count
    int pause_diphone
    int first_link, link_count
    int arrival  # Where the decoder keeps this frame's best arrival, if there is one.


cdef struct Link:
    # A move to another Root with no word said: backing off, or entering or leaving dictation or a subgraph.
    int root
    float cost


cdef inline void sort_diphones(Diphone* diphones, int count) noexcept nogil:
    """Cheapest first. They are few, so by insertion."""
    cdef int n
    cdef Diphone diphone
    for n in range(1, count):
        diphone = diphones[n]
        while n and diphones[n - 1].lookahead > diphone.lookahead:
            diphones[n] = diphones[n - 1]
            n -= 1
        diphones[n] = diphone


cdef inline int end_of_run(const Entry* entries, const uint8_t* phones, int depth, int start, int count) noexcept nogil:
    """The first entry whose phone is not that of `start`."""
    cdef int phone = phone_at(entries + start, phones, depth), low = start + 1, high = low, middle
    while high < count and phone_at(entries + high, phones, depth) == phone:
        low, high = high + 1, min(2 * high - start + 1, count)
    while low < high:
        middle = low + (high - low) // 2
        if phone_at(entries + middle, phones, depth) == phone:
            low = middle + 1
        else:
            high = middle
    return low


@cython.final
cdef class SearchGraph:
    cdef WordLists word_lists
    cdef Trie trie
    cdef Grammar grammar
    cdef const int16_t* tied_state
    cdef int phone_count
    cdef object arrays

    cdef vector[SharedList] lists
    cdef size_t own_entries
    cdef Growing[Diphone] diphones
    cdef Growing[Node] nodes
    cdef Growing[Context] contexts
    cdef Growing[Root] roots
    cdef Growing[Link] links
    cdef NumberMap context_index, root_index

    def __init__(
        self, WordLists word_lists not None, grammar, const int[::1] word_labels, const int16_t[::1] tied_state,
        int phone_count,
    ):
        cdef const uint8_t[::1] phones = grammar.phones
        cdef const int[::1] first_phone = grammar.first_phone
        cdef const int[::1] first_arc = grammar.first_arc, word = grammar.arc_word, target = grammar.arc_target
        cdef const int[::1] history = grammar.arc_history
        cdef const float[::1] cost = grammar.arc_cost, final_cost = grammar.final_cost
        if word_labels.shape[0] != first_phone.shape[0] - 1:
            raise ValueError("the labels do not match the grammar's words")
        self.arrays, self.word_lists, self.trie = (grammar, word_labels, tied_state), word_lists, word_lists.trie
        self.grammar = Grammar(
            &first_arc[0], &word[0], &target[0], &cost[0], &history[0], &final_cost[0], &phones[0], &first_phone[0],
            &word_labels[0],
        )
        self.tied_state, self.phone_count = &tied_state[0], phone_count

    cdef size_t size_in_bytes(self) noexcept nogil:
        return (
            self.own_entries * sizeof(Entry) + self.diphones.size() * sizeof(Diphone) + self.nodes.size() * sizeof(Node)
            + self.contexts.size() * sizeof(Context) + self.roots.size() * sizeof(Root)
            + self.context_index.size_in_bytes() + self.root_index.size_in_bytes()
        )

    cdef void clear(self) noexcept nogil:
        vector[SharedList]().swap(self.lists)
        self.own_entries = 0
        self.diphones.release()
        self.nodes.release()
        self.contexts.release()
        self.roots.release()
        self.links.release()
        self.context_index.release()
        self.root_index.release()

    cdef int grammar_context(self, int state, int return_state) noexcept nogil:
        cdef float final_cost = self.grammar.final_cost[state]
        if return_state != ABSENT:
            if final_cost == 0 and self.grammar.first_arc[state] == self.grammar.first_arc[state + 1]:
                return self.grammar_context(return_state, ABSENT)
            final_cost = min(final_cost + self.grammar.final_cost[return_state], NEVER)
        return self.find_context(
            Context(no_history(), state, return_state, False, ABSENT, final_cost, -NEVER),
            IN_GRAMMAR if return_state == ABSENT else IN_GRAMMAR - 1 - return_state,
        )

    cdef int dictation_context(self, History history, int grammar_state) noexcept nogil:
        cdef int level = longest_level(&history), entry = history.entry[level] if level >= 0 else ABSENT
        # A history with no listed successors shares the context of its back-off history.
        while level > 0 and (entry == ABSENT or self.trie.first_child[entry] == self.trie.first_child[entry + 1]):
            history.entry[level] = ABSENT
            level -= 1
            entry = history.entry[level]
        return self.find_context(Context(history, grammar_state, ABSENT, True, ABSENT, NEVER, -NEVER), entry)

    cdef int find_context(self, Context context, int entry) noexcept nogil:
        cdef int* index = &self.context_index.at(<uint64_t>context.grammar_state << 32 | <uint32_t>entry)
        if index[0] == 0:
            if context.dictating and entry != ABSENT and context.history.entry[0] != BOUNDARY:
                context.final_cost = (
                    word_cost(&self.trie, &context.history, BOUNDARY) + self.grammar.final_cost[context.grammar_state]
                )
            if entry >= 0 and self.trie.first_child[entry + 1] - self.trie.first_child[entry] < LONGEST_SCANNED_LIST:
                context.least_cost = self.word_lists.least_cost_after(entry)
            self.contexts.push_back(context)
            index[0] = self.contexts.size()
        return index[0] - 1

    cdef inline int word_of(self, int context, const Entry* entry) noexcept nogil:
        if self.contexts[context].dictating:
            return entry.label
        return self.grammar.word_label[self.grammar.arc_word[entry.label]]

    cdef int likeliest_ending(self, int index) noexcept nogil:
        """The word of dictation that ends at a node, if no longer word is likelier there; or ABSENT."""
        cdef const Node* node = &self.nodes[index]
        cdef int n
        for n in range(node.entry_count if self.contexts[node.context].dictating else 0):
            if phone_at(node.entries + n, self.word_lists.phones, node.depth) != SILENCE:
                break
            if node.entries[n].cost == node.lookahead:
                return node.entries[n].label
        return ABSENT

    cdef inline bint goes_on(self, int context, const Entry* entry) noexcept nogil:
        return self.word_lists.has_pieces and self.contexts[context].dictating and self.word_lists.goes_on[entry.label]

    cdef inline int context_after(self, int context, const Entry* entry) noexcept nogil:
        cdef const Context* before = &self.contexts[context]
        if before.dictating:
            return self.dictation_context(followed_by(&self.trie, &before.history, entry.label), before.grammar_state)
        cdef History resumed = no_history()
        resumed.entry[0] = self.grammar.arc_history[entry.label]
        if resumed.entry[0] != ABSENT:
            return self.dictation_context(resumed, self.grammar.arc_target[entry.label])
        return self.grammar_context(self.grammar.arc_target[entry.label], before.return_state)

    cdef int root(self, int context, int phone) noexcept nogil:
        cdef int* index = &self.root_index.at(<uint64_t>context << 9 | phone)
        if index[0] == 0:
            self.roots.push_back(Root(context, phone, UNEXPANDED, 0, UNEXPANDED, UNEXPANDED, 0, ABSENT))
            index[0] = self.roots.size()
        return index[0] - 1

    cdef inline void add_diphone(self, bint between_words, int left, int entered, int target, float lookahead) noexcept nogil:
        cdef const int16_t* states = self.tied_state + ((between_words * self.phone_count + left) * self.phone_count + entered) * 2
        cdef Diphone* made = self.diphones.append()
        made.lookahead, made.target, made.token, made.phone = lookahead, target, ABSENT, entered
        made.state[0], made.state[1] = states[0], states[1]

    cdef int pause_diphone(self, int root) noexcept nogil:
        cdef int after
        if self.roots[root].pause_diphone == UNEXPANDED:
            after = self.root(self.roots[root].context, SILENCE)
            self.roots[root].pause_diphone = self.diphones.size()
            self.add_diphone(True, self.roots[root].phone, SILENCE, after, 0)
        return self.roots[root].pause_diphone

    cdef void link_root(self, int root) noexcept nogil:
        """List every root that can be reached from this one without a word, however many moves it takes."""
        cdef Context context = self.contexts[self.roots[root].context]
        cdef int phone = self.roots[root].phone, first = self.links.size(), state = context.grammar_state
        if not context.dictating:
            self.link_onward(state, context.return_state, phone, 0, False)
        else:
            self.link_backoffs(context.history, state, phone, 0, False)
            if context.history.entry[0] > BOUNDARY and phone < WITHIN_WORD:
                self.link_state(state, ABSENT, phone, 0, True)
        self.roots[root].first_link, self.roots[root].link_count = first, self.links.size() - first

    cdef void link_state(self, int state, int return_state, int phone, float cost, bint after_dictation) noexcept nogil:
        if self.grammar.first_arc[state] < self.grammar.first_arc[state + 1]:
            self.links.push_back(Link(self.root(self.grammar_context(state, return_state), phone), cost))
        self.link_onward(state, return_state, phone, cost, after_dictation)

    cdef void link_onward(self, int state, int return_state, int phone, float cost, bint after_dictation) noexcept nogil:
        """Into the dictation and the subgraphs that begin at a state, and out of a subgraph that may end there."""
        cdef History start = no_history()
        cdef int arc, target
        start.entry[0] = BOUNDARY
        for arc in range(self.grammar.first_arc[state], self.grammar.first_arc[state + 1]):
            target = self.grammar.arc_target[arc]
            if self.grammar.arc_word[arc] == CALL:
                self.link_state(self.grammar.arc_history[arc], target, phone, cost + self.grammar.arc_cost[arc], False)
            # Dictation that leads back to the same state would only restart the sentence.
            elif self.grammar.arc_word[arc] == DICTATION and not (after_dictation and target == state):
                self.link_backoffs(start, target, phone, cost + self.grammar.arc_cost[arc], True)
        if return_state != ABSENT and self.grammar.final_cost[state] < NEVER / 2:
            self.link_state(return_state, ABSENT, phone, cost, False)

    cdef void link_backoffs(self, History history, int state, int phone, float cost, bint itself) noexcept nogil:
        cdef int level = longest_level(&history)
        if itself:
            self.links.push_back(Link(self.root(self.dictation_context(history, state), phone), cost))
        while level >= 0:
            cost += backoff_cost(&self.trie, history.entry[level])
            history.entry[level] = ABSENT
            level = longest_level(&history)
            self.links.push_back(Link(self.root(self.dictation_context(history, state), phone), cost))

    cdef void expand_root(self, int root) noexcept nogil:
        cdef int context = self.roots[root].context, left = self.roots[root].phone, index
        if self.contexts[context].tree == ABSENT:
            self.build_tree(context)
        cdef Node tree = self.nodes[self.contexts[context].tree]
        cdef Diphone model
        self.roots[root].first_diphone, self.roots[root].diphone_count = self.diphones.size(), tree.diphone_count
        for index in range(tree.first_diphone, tree.first_diphone + tree.diphone_count):
            model = self.diphones[index]
            self.add_diphone(left < WITHIN_WORD, left % WITHIN_WORD, model.phone, model.target, model.lookahead)

    cdef void build_tree(self, int context) noexcept nogil:
        cdef Context* owner = &self.contexts[context]
        cdef int level = longest_level(&owner.history), arc, word
        cdef SharedList listed
        cdef vector[Entry]* entries = &self.word_lists.order.all
        if not owner.dictating:
            entries = new vector[Entry]()
            listed.reset(entries)
            for arc in range(self.grammar.first_arc[owner.grammar_state], self.grammar.first_arc[owner.grammar_state + 1]):
                word = self.grammar.arc_word[arc]
                if word >= 0:
                    add_word(
                        entries[0], self.grammar.phones, self.grammar.first_phone + word, arc,
                        self.grammar.arc_cost[arc] + self.word_lists.word_penalty,
                    )
            sort_by_sound(entries[0], self.grammar.phones)
            self.own_entries += entries.size()
        elif level >= 0:
            listed = self.word_lists.after(owner.history.entry[level])
            entries = listed.get()
            self.own_entries += 0 if self.word_lists.is_shared(owner.history.entry[level]) else entries.size()
        self.lists.push_back(listed)
        owner.tree = self.nodes.size()
        self.nodes.push_back(Node(entries.data(), entries.size(), 0, context, UNEXPANDED, 0, 0, 0, SILENCE))
        self.expand_node(owner.tree)

    cdef void expand_node(self, int index) noexcept nogil:
        """Make a diphone and a node for each phone that can come next."""
        cdef Node node = self.nodes[index]
        cdef const uint8_t* phones = self.word_lists.phones if self.contexts[node.context].dictating else self.grammar.phones
        cdef int start = 0, end, phone
        cdef float best
        cdef Node* child
        node.first_diphone = self.diphones.size()
        while start < node.entry_count:
            phone = phone_at(node.entries + start, phones, node.depth)
            end = end_of_run(node.entries, phones, node.depth, start, node.entry_count)
            if phone == SILENCE:
                node.ending_count = end
            else:
                best = least_cost(node.entries, start, end)
                self.add_diphone(False, node.phone, phone, self.nodes.size(), best)
                child = self.nodes.append()
                child.entries, child.entry_count, child.context = node.entries + start, end - start, node.context
                child.first_diphone, child.lookahead, child.depth, child.phone = UNEXPANDED, best, node.depth + 1, phone
            start = end
        node.diphone_count = self.diphones.size() - node.first_diphone
        for start in range(node.ending_count):
            self.add_diphone(False, SILENCE, SILENCE, UNEXPANDED, node.entries[start].cost)
        self.nodes[index] = node
        sort_diphones(self.diphones.data() + node.first_diphone, node.diphone_count)
