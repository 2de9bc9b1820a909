"""Spelling out the letters that an output lacks. Piped output on Windows is cp1252."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "≤": "<=", "≥": ">=", "∞": "inf"}


def use_for_output() -> None:
    """Let ε and ρ₀ come out as epsilon and rho0 where they cannot be written."""
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    plain = "".join(_SIGNS.get(each, each) for each in unicodedata.normalize("NFKC", letter))
    return plain.encode("ascii", "backslashreplace").decode()
