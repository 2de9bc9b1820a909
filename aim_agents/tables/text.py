"""Opening a user's text file in any common encoding."""

import codecs
from pathlib import Path
from typing import TextIO

UNREADABLE = "\ufffd"  # stands for a byte of a legacy code page, which cannot be told from another
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 with any line ends."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with path.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")):
        raise ValueError(f"{path} is a workbook, an archive or an array. Save it as plain text.")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return path.open(encoding=encoding, errors="replace")
