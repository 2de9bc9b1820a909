"""A value that is typed or slid to, and how its text is read."""

import ast
import re
from dataclasses import dataclass
from typing import Any

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Field:
    """A value held as text. Its `kind` is bool, int, float, str, or object: a literal.

    Attributes:
        meaning: A few words that follow the label.
        span: The two ends and the step of its slider. A value beyond them can be typed.
    """

    name: str
    label: str
    kind: type
    default: str = ""
    meaning: str = ""
    span: tuple[float, float, float] | None = None

    def read(self, text: str) -> Any:
        """The value that the text spells. A number may have a decimal comma."""
        if self.kind is str:
            return text
        text = text.strip()
        if self.kind in (int, float) and _THOUSANDS.fullmatch(text):
            either = f"{text.replace(',', '')} or {text.replace(',', '.')}"
            raise ValueError(f"{self.name} = {text} could mean {either}. Type one of those.")
        try:
            if self.kind not in (int, float):
                return ast.literal_eval(text)
            number = float(text.replace(",", ".").replace("−", "-"))
            if self.kind is float:
                return number
            if number.is_integer():
                return int(text) if text.isdecimal() else int(number)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            pass
        wanted = {int: "a whole number", float: "a number"}.get(self.kind, "a Python literal")
        raise ValueError(f"{self.name} must be {wanted}, got {text!r:.60}")

    def spell(self, value: Any) -> str:
        """The shortest text that `read` gives this value for."""
        return value if self.kind is str else repr(value).removesuffix(".0")
