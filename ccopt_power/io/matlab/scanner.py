"""A cursor over MATLAB text without its comments, which knows the line it is on."""

import bisect
import itertools
import re
from typing import NoReturn

from ...exceptions import InputError

# Stands for "..." and the line end after it: a blank to the parser, yet the end of a line.
CONTINUATION = "\v"

NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
STRING = re.compile(r"""'(?:[^'\n\v]|'')*+'|"(?:[^"\n\v]|"")*+\"""")

_BLANKS = re.compile(r"[ \t\v]*")
# A quote straight after a value transposes it; anywhere else it opens a string.
_STRING_OR_COMMENT = re.compile(rf"(?<=[\w)\]}}.'])'|{STRING.pattern}|(?P<comment>[%#]|\.\.\.)")


class Scanner:
    """Reads `text` from left to right."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.position = 0
        lines = _without_comments(text, file)
        self.text = "".join(lines)
        self._starts = [0, *itertools.accumulate(map(len, lines[:-1]))]

    @property
    def line(self) -> int:
        """The number of the current line, from one."""
        return bisect.bisect_right(self._starts, self.position)

    def peek(self) -> str:
        """Skip blanks and return the next character, or "" at the end."""
        self.take(_BLANKS)
        return self.text[self.position : self.position + 1]

    def after_blank(self) -> bool:
        """Skip blanks and tell whether there were any before the next character."""
        self.peek()
        return self.text[self.position - 1] in " \t\v"

    def take(self, pattern: re.Pattern[str]) -> str:
        """Move past a match that starts exactly here and return it, or return ""."""
        match = pattern.match(self.text, self.position)
        if match is None:
            return ""
        self.position = match.end()
        return match[0]

    def accept(self, symbol: str) -> bool:
        """Move past `symbol` if it comes next."""
        self.peek()
        present = self.text.startswith(symbol, self.position)
        self.position += len(symbol) * present
        return present

    def expect(self, symbol: str) -> None:
        """Move past `symbol`, which has to come next."""
        if not self.accept(symbol):
            self.unexpected(f"'{symbol}'")

    def unexpected(self, wanted: str) -> NoReturn:
        """Refuse whatever comes next."""
        self.peek()
        ahead = self.text[self.position : self.position + 20].split(maxsplit=1)
        at_end = not ahead or self.peek() == "\n"
        self.fail(f"expected {wanted}, found {'the end of the line' if at_end else repr(ahead[0])}")

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        """Refuse the file at `line`, by default the current one."""
        raise InputError(f"{self.file}, line {line or self.line}: {cause}")


def _without_comments(text: str, file: str) -> list[str]:
    """Return the code of each line, ending in a newline or in CONTINUATION."""
    lines: list[str] = []
    open_blocks: list[int] = []
    for number, line in enumerate(text.split("\n"), start=1):
        end = "\n"
        if open_blocks or "%" in line or "#" in line or "..." in line:
            bare = line.strip()
            if bare in ("%{", "#{"):
                open_blocks.append(number)
            if open_blocks:
                if bare in ("%}", "#}"):
                    open_blocks.pop()
                line = ""
            code = line.partition("%")[0]
            plain = not ("'" in code or '"' in code or "#" in code or "..." in code)
            line = code if plain else line  # nearly every comment, and far quicker than the search
            for match in () if plain else _STRING_OR_COMMENT.finditer(line):
                if match["comment"]:
                    line = line[: match.start()]
                    end = CONTINUATION if match["comment"] == "..." else end
                    break
            # A line of nothing but comment does not end a statement that is being continued.
            if lines and lines[-1].endswith(CONTINUATION) and not line.strip():
                end = CONTINUATION
        lines.append(line + end)
    if open_blocks:
        raise InputError(f"{file}, line {open_blocks[0]}: this block comment is never closed")
    return lines
