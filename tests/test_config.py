import pytest
from support import ROOT

from streamrec import Config, ConfigError


def test_the_commented_config_holds_the_defaults():
    assert Config.load(ROOT / "configs/default.toml") == Config()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_files_as_people_save_them(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes('NBest = 3\r\ngrammar = "g.txt"\r\n\r\n[Search]\r\nbeam = 9\r\n'.encode(encoding))
    config = Config.load(tmp_path / "c.toml")
    assert (config.nbest, config.search.beam, config.grammar) == (3, 9, str(tmp_path / "g.txt"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[search]\nbaem = 3", "unknown key `baem`.*beam"),
        ("[endpoint]\ngrammar = [{}]", "missing key `silence`"),
        ("nbest = 21", "nbest.*<= 20"),
        ("threshold = nan", "threshold"),
        ("nbest = ", "not valid TOML"),
        ("version = 2\nnew = 1", "Upgrade"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        Config.load(tmp_path / "c.toml")
