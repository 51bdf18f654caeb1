"""Language tags, as users give them: ISO 639 or BCP 47, alone or with commas between them."""

import re
from collections.abc import Collection
from functools import lru_cache


def language_tags(setting: str | None) -> list[str]:
    return [tag.strip() for tag in (setting or "").split(",") if tag.strip()]


@lru_cache(256)
def _standard(tag: str) -> tuple[str | None, str | None, str | None]:
    """Its language by today's code, the macrolanguage of that, and its likely script."""
    from langcodes import Language, data_dicts  # Its tables take 0.1 s to load.

    try:
        parsed = Language.get(tag)
    except ValueError:
        return None, None, None
    macro = data_dicts.MACROLANGUAGES.get(parsed.language or "")
    whole = parsed.update_dict({"language": "zh"}) if parsed.language == "cmn" else parsed
    return parsed.language, macro, whole.maximize().script


def known_code(tag: str, known: Collection[str]) -> str | None:
    """The one of the `known` codes that stands for the tag, as `no` does for `nb`, or `jw` for `jv`."""
    if (base := re.split("[-_]", tag.lower())[0]) in known:
        return base
    codes = {_standard(code)[0]: code for code in known}
    return next((codes[name] for name in _standard(tag)[:2] if name and name in codes), None)


def chinese_script(setting: str | None) -> str | None:
    """`Hans` or `Hant`, if a tag asks for one by its script or its region. Bare `zh` asks for none."""
    for tag in language_tags(setting):
        if not tag.isalpha() and "zh" in (found := _standard(tag))[:2] and found[2] in ("Hans", "Hant"):
            return found[2]
    return None
