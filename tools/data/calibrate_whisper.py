"""Fits `CALIBRATION` in whisper/words.py, on speakers whom the built-in model was not trained on."""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np

from streamrec import Config, Model, Recognizer
from streamrec.corpus import read_corpus
from streamrec.evaluation.scoring import compare
from streamrec.text.spoken import spoken_words
from streamrec.train.confidence import logistic
from streamrec.whisper import live, words
from streamrec.whisper.results import result_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="+", type=Path, help="recordings with transcripts")
    model, examples = Model.load(), list[tuple[list[float], bool]]()
    for clip in (clip for corpus in parser.parse_args().corpora for clip in read_corpus(corpus)):
        # Events do not carry the evidence, so it is taken where the result is made.
        with patch.object(live, "result_of", wraps=result_of) as results:
            recognizer = Recognizer(model, config=Config(quality="good"))
            recognizer.feed(clip.read())
            recognizer.finish()
        heard = [(each, word.word) for call in results.call_args_list for each in call.args[1] for word in each.words]
        right = {index for _, index in compare(spoken_words(clip.text or ""), [word for _, word in heard])[1]}
        examples += [(list(each.evidence), index in right) for index, (each, _) in enumerate(heard)]
    print(f"{len(examples)} words, {np.mean([is_right for _, is_right in examples]):.1%} right")
    print("CALIBRATION =", logistic(examples, words.CALIBRATION))


if __name__ == "__main__":
    main()
