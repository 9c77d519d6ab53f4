"""MATLAB text as statements of tokens, without comments and continuations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .values import MAX_NESTING, TooLargeError

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\.\.\.[^\n]*\n?)
    |(?P<comment>[%\#][^\n]*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^'\\]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:[ijIJ](?!\w))?)
    |(?P<name>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<sign>\.[*/^']|[=~!<>]=|[-+*/^]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*'?|"(?:[^"\n]|"")*"?""")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_KEYWORDS = ("case", "if", "elseif", "while", "switch")


class Token(NamedTuple):
    """``kind`` is number, name, text or sign. ``is_spaced`` says that white space comes before it."""

    kind: str
    text: str
    line: int
    is_spaced: bool


def _without_block_comments(source: str) -> str:
    lines = []
    depth = 0
    for line in source.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("%" if depth else line)
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


def statements(source: str) -> Iterator[list[Token]]:
    """Yield the tokens of each statement. Inside square brackets or braces, the end of a line counts as a semicolon."""
    source = _without_block_comments(source) + "\n"
    position = 0
    line = 1
    is_spaced = False
    tokens: list[Token] = []
    brackets: list[Token] = []
    is_continued = False
    while position < len(source):
        match = _TOKEN.match(source, position)
        assert match is not None
        kind = str(match.lastgroup)
        text = match[0]
        if text == '"' or (text == "'" and _starts_text(tokens, brackets, is_spaced)):
            kind, text = "text", _TEXT.match(source, position)[0]  # type: ignore[index]
        position += len(text)
        if kind in ("space", "comment"):
            # A line of comment between two parts of a continued statement does not end it.
            if kind == "comment" and is_continued:
                position = position + 1
                line = line + 1
            is_spaced = True
            is_continued = is_continued or text.startswith("...")
            line = line + text.count("\n")
            continue
        token = Token(kind, text, line, is_spaced)
        is_spaced = False
        is_continued = False
        if text == "\n":
            line += 1
            if brackets and brackets[-1].text == "(" and all(bracket.text == "(" for bracket in brackets):
                brackets.clear()
            token = token._replace(text=";")
        if token.text in (";", ",") and not brackets:
            if tokens:
                yield tokens
            tokens = []
            continue
        if text in _CLOSING:
            brackets.append(token)
            if len(brackets) > MAX_NESTING:
                raise TooLargeError(f"line {line} nests more than {MAX_NESTING} brackets.")
        elif brackets and text == _CLOSING[brackets[-1].text]:
            brackets.pop()
        tokens.append(token)
    if brackets:
        raise ValueError(f"the {brackets[0].text} in line {brackets[0].line} is never closed, so it may be truncated.")
    if tokens:
        yield tokens


def _starts_text(tokens: list[Token], brackets: list[Token], is_spaced: bool) -> bool:
    """Return whether an apostrophe here starts text.

    After a value it transposes, except after a space in a list or a command.
    """
    if not tokens or (tokens[-1].kind == "sign" and tokens[-1].text not in (")", "]", "}", "'", ".'")):
        return True
    is_command = not brackets and all(token.kind != "sign" for token in tokens[:2])
    return tokens[-1].text in _KEYWORDS or (is_spaced and (is_command or (bool(brackets) and brackets[-1].text != "(")))
