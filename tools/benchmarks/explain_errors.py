"""Says where dictation's errors come from."""

import itertools
from collections import Counter
from functools import partial

from rapidfuzz.distance import Levenshtein

from sets import Take, finals, on_all_cores, options, read_set, row, table, word_errors
from streamrec import Config, Model, Recognizer
from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.search.forced import align_utterance
from streamrec.text.lm.ngram import UNKNOWN
from streamrec.text.spoken import spoken_words

_BASIC = Config(quality="basic")
_UNCUT = _BASIC.replace(push_to_talk=True)
_UNCUT_AND_WIDE = _UNCUT.replace(search={"beam": 15, "max_active": 8000})
_CAUSES = ("Missing words", "Language model", "Acoustics")


def _recognizer(model: Model, config: Config) -> Recognizer:
    recognizer = Recognizer(model, config=config)
    recognizer.resume()
    return recognizer


def _causes(model: Model, take: Take) -> Counter[str]:
    """Each run of errors is put right alone. If the sound then fits no worse, the n-grams have overruled it."""
    heard = spoken_words(" ".join(final.text for final in finals(_recognizer(model, _UNCUT_AND_WIDE), take)))
    scores, causes = score_recording(model.network, take.wave), Counter[str]()

    def acoustic_cost(words: list[str]) -> float:
        sounds = list(map(model.pronouncer.pronounce, words))
        forced = align_utterance(model.hmm, words, sounds, [scores]) if words else None
        return forced.acoustic_cost if forced else float("inf")

    for is_right, group in itertools.groupby(Levenshtein.opcodes(heard, take.words), lambda edit: edit.tag == "equal"):
        edits = list(group)
        start, end, said = edits[0].src_start, edits[-1].src_end, take.words[edits[0].dest_start : edits[-1].dest_end]
        if not is_right:
            is_missing = any(model.lexicon.number(word) == UNKNOWN for word in said)
            fits = acoustic_cost([*heard[:start], *said, *heard[end:]]) <= acoustic_cost(heard) + 1e-3
            causes[_CAUSES[0 if is_missing else 1 if fits else 2]] += Levenshtein.distance(heard[start:end], said)
    return causes


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--every", type=int, default=2, help="take one clip in N (2)")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)
    table("Points of WER", "In all", "Endpointing", "Search", *_CAUSES)
    for name in ("read-clean", "read-other", "crowd"):
        takes = read_set(arguments.data, name, arguments.every)
        usual, uncut = (word_errors(partial(_recognizer, model, config), takes) for config in (_BASIC, _UNCUT))
        causes = sum(on_all_cores(partial(_causes, model), takes), Counter[str]())
        parts = usual, usual - uncut, uncut - causes.total(), *(causes[cause] for cause in _CAUSES)
        row(f"`{name}`", *(f"{100 * part / sum(len(take.words) for take in takes):.1f}" for part in parts))


if __name__ == "__main__":
    main()
