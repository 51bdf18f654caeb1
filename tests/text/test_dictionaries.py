"""Lexicons and language models as other toolkits write them."""

import itertools

import pytest
from support import audio, hear, run, text_of

from streamrec import Config, Grammar, GrammarError, Model
from streamrec.text.vocabulary import MAX_PHRASES, Vocabulary
from streamrec.text.writing import writing_of

DICTIONARIES = {
    "kaldi, lower case": "<unk> spn\n!sil sil\n[noise] nsn\nyes y eh s\nno n ow\n",
    "kaldi, capitals": "!SIL SIL\n<UNK> SPN\n<SPOKEN_NOISE> SPN\nYES Y EH1 S\nNO N OW1\n",
    "kaldi, probabilities": "<eps> 1.0 SIL\nyes 1.0 0.2 1.1 0.9 Y_B EH1_I S_E #1\nno 0.5 N_B OW1_E\nmumble 1.0 SPN_S\n",
    "cmudict": ";;; a comment\nyes Y EH1 S # a remark\nyes(2) Y EH0 S\nno N OW1\n",
    "sphinx": "<s> SIL\n</s> SIL\n[NOISE] +NSN+\n++BREATH++ +BREATH+\nyes\tY EH S\nno\tN OW\n",
}


def read(model, tmp_path, text, encoding="utf-8"):
    (tmp_path / "words.dict").write_text(text, encoding)
    vocabulary = Vocabulary(model.pronouncer, model.lexicon)
    vocabulary.read_dictionary(tmp_path / "words.dict")
    return vocabulary


def spelled(model, vocabulary):
    return {
        word: [" ".join(model.manifest.phones[phone] for phone in variant) for variant in variants]
        for word, variants in vocabulary.overrides.items()
    }


@pytest.mark.parametrize("style", DICTIONARIES)
def test_every_style_gives_the_same_words(model, tmp_path, style):
    vocabulary = read(model, tmp_path, DICTIONARIES[style])
    assert spelled(model, vocabulary) == {"yes": ["Y EH S"], "no": ["N OW"]}
    assert list(vocabulary.own_words()) == ["yes", "no"]


def test_one_odd_entry_does_not_change_how_the_others_are_read(model, tmp_path):
    said = spelled(model, read(model, tmp_path, "yes y eh s\nno n ow\ngnu new\n"))
    assert said["yes"] == ["Y EH S"] and "N UW" in said["gnu"]
    assert spelled(model, read(model, tmp_path, "win W IH N\nbmv b m v\n"))["bmv"] == ["B IY EH M V IY"]
    for odd in ("cat k ae q", "cat k ɐ t"):
        with pytest.raises(GrammarError, match=r"line 3: .* is not a phone"):
            read(model, tmp_path, f"yes y eh s\nno n ow\n{odd}\n")


def test_an_entry_with_punctuation_does_not_replace_the_plain_word(model, tmp_path):
    said = spelled(model, read(model, tmp_path, "a AH\na. EY\ninc. IH NG K\n, K AA M AH\n"))
    assert (said["a"], said["a."], said["inc"]) == (["AH"], ["EY"], ["IH NG K"])


def test_a_full_name_is_a_phrase_and_changes_no_pronunciation(model, tmp_path, caplog):
    names = ["Peter Walsh", "Ludwig van Beethoven", "Google AI", "Chidi Okonkwo"]
    vocabulary = read(model, tmp_path, "\n".join([*names, '"sarah smith"']))
    assert {text for text, _ in vocabulary.own_phrases().values()} >= {*names, "sarah smith", "Okonkwo"}
    assert not vocabulary.overrides and not caplog.text


def test_a_doubtful_line_follows_its_file_with_a_warning(model, tmp_path, caplog):
    for line in ("Nguyen Win", "Niamh Neev", "SQL Sequel", "Sarah Smith", "machine learning", "Vitamin D"):
        caplog.clear()
        assert list(read(model, tmp_path, f"Zorblax\n{line}").overrides) == [line.split()[0].lower()]
        assert f"line 2 ({line})" in caplog.text and "as a word and its pronunciation" in caplog.text
    assert not read(model, tmp_path, "Peter Walsh\nSarah Smith\nAnna Berg").overrides
    assert "line 2 (Sarah Smith) is read as a name" in caplog.text
    caplog.clear()
    assert len(read(model, tmp_path, "Nguyen win\nNiamh neev\nkubectl cube control\nOh OW").overrides) == 4
    assert not caplog.text


def test_old_encodings(model, tmp_path, caplog):
    assert list(read(model, tmp_path, "DÉJÀ D EY ZH AA\n", "cp1252").overrides) == ["déjà"]
    assert "Windows-1252" in caplog.text
    with pytest.raises(GrammarError, match="Save the file as UTF-8"):
        read(model, tmp_path, "привет P R IY V EH T\n", "cp1251")


def test_a_whole_dictionary_gives_pronunciations_to_grammars_and_lm(model, tmp_path, caplog):
    made_up = itertools.islice(itertools.product("bcdfg", repeat=6), MAX_PHRASES + 1)
    (tmp_path / "all.dict").write_text("".join(f"{''.join(w)} K AE T\n" for w in made_up) + "oui Y EH S\n")
    config = Config(dictionary=str(tmp_path / "all.dict"))
    assert text_of(hear(model, audio("yes"), grammar=Grammar.from_phrases(["oui", "no"]), config=config)) == "oui"
    assert "only its pronunciations are used" in caplog.text

    fillers = "[noise] <sil> <spoken_noise> -pau- ++breath++ !SIL #0".split()
    unigrams = "".join(f"-1 {word}\n" for word in ["<s>", "</s>", "oui", "seven", *fillers])
    (tmp_path / "own.arpa").write_text(f"\\data\\\nngram 1=11\n\n\\1-grams:\n{unigrams}\\end\\\n")
    (tmp_path / "own.txt").write_text("<s> seven [zzlaughter] <zzunk> </s> (zzutt_1)\n")
    options = "--arpa", tmp_path / "own.arpa", "--text", tmp_path / "own.txt", "--dictionary", tmp_path / "all.dict"
    assert "Left out" not in run("lm", *options, "--weight", 1, "--out", tmp_path / "own")[1]
    own = Model.load(tmp_path / "own")
    assert len(own.lexicon) - len(model.lexicon) <= 1
    assert text_of(hear(own, audio("yes", 1, "seven"))) == "oui seven"


@pytest.mark.parametrize("language", ["en", "de"])
def test_noise_tokens_are_not_words(language):
    text = "<s> a [noise] b <UNK> {BREATH} ++um++ -pau- !SIL [laughter-c] (clears throat) [inaudible 0:12] (d e) </s>"
    writing = writing_of([language])
    assert writing.words(text) == [word for own in writing.token_words(text.split()) for word in own] == [*"abcde"]
    assert list(writing.sentences(text)) == [[*"abcde"]]


def test_phrases_keep_their_capitals(model, tmp_path):
    vocabulary = read(model, tmp_path, "ZORBLAX Z AO R\nGPU\n")
    vocabulary.add_word("GitHub", ["get hub"])
    vocabulary.spot(["Hey, Jarvis!"])
    assert {text for text, _ in vocabulary.own_phrases().values()} == {"zorblax", "GPU", "GitHub", "Hey Jarvis"}
