"""The variables that a MATLAB script or function file ends with."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, pairwise

from . import matlab_arrays as arrays
from .matlab_expressions import Expression, Variables, members_of
from .matlab_tokens import Token, statements
from .values import IN_A_BRANCH, MAX_NESTING, Allowance, TooLargeError, Uncertainty, UnfollowedError, Value

_BLOCKS = ("if", "for", "parfor", "while", "switch", "try", "function", "do", "unwind_protect", "spmd", "arguments")
_ENDS = re.compile(r"end(if|for|while|switch|function|parfor|_try_catch|_unwind_protect)?|until")
# A statement may follow these without a comma.
_ALONE = ("else", "try", "otherwise")
_LONGEST_TARGET = 200
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "^=")
# These set variables that the script need not name.
_UNSEEN = ("load", "eval", "evalin", "evalc", "assignin", "run", "global", "persistent", "uiopen")


@dataclass
class _Block:
    """A statement, and the statements inside it if it opens a block."""

    tokens: list[Token]
    body: list["_Block"] = field(default_factory=list)

    @property
    def word(self) -> str:
        return self.tokens[0].text if self.tokens else ""


def _tree(source: str) -> list[_Block]:
    open_blocks = [root := _Block([])]
    for tokens in statements(source):
        is_keyword = tokens[1:2] == [] or tokens[1].text != "="
        if is_keyword and _ENDS.fullmatch(tokens[0].text):
            open_blocks[1:] = open_blocks[1:-1]
            continue
        open_blocks[-1].body.append(block := _Block(tokens))
        if is_keyword and block.word in _BLOCKS:
            open_blocks.append(block)
        # `if x > 1 y = 2; end` and `for k = 1:6 y(k) = 2 end` need no comma before the end.
        if len(tokens) > 1 and tokens[-1].text == "end" and tokens[-1].is_spaced:
            open_blocks[1:] = open_blocks[1:-1]
        if sum(one.word != "function" for one in open_blocks) > MAX_NESTING or len(open_blocks) > 5 * MAX_NESTING:
            raise TooLargeError(f"line {tokens[0].line} nests more than {MAX_NESTING} blocks.")
    # Functions without an `end` follow one another.
    for outer, inner in pairwise(open_blocks[1:]):
        if inner.word == "function":
            root.body.append(outer.body.pop())
    return root.body


class _File:
    """A file's functions. Each is followed once, with its arguments unknown."""

    def __init__(self, blocks: list[_Block]) -> None:
        self.allowance = Allowance()
        self.functions = {_signature(block)[0]: block for block in blocks if block.word == "function"}
        self.scopes: dict[str, Variables] = {}

    def variables_of(self, name: str) -> Variables:
        if name not in self.scopes:
            block = self.functions[name]
            unknown = Uncertainty(block.tokens[0].line, "takes it as an argument")
            self.scopes[name] = {argument: Value.of(None, uncertainty=unknown) for argument in _signature(block)[2]}
            _Scope(self, self.scopes[name]).follow(block.body, False)
        return self.scopes[name]

    def result_of(self, name: str) -> Value | None:
        if name not in self.functions:
            return None
        variables = self.variables_of(name)
        output = "".join(_signature(self.functions[name])[1][:1])
        members = {key.removeprefix(output): one for key, one in members_of(variables, output, self.allowance).items()}
        return Value(members) if members else variables.get(output)


def _signature(block: _Block) -> tuple[str, list[str], list[str]]:
    """Return a function's name, its outputs and its arguments."""
    texts = [token.text for token in block.tokens[1:] if token.kind == "name" or token.text == "="]
    split = texts.index("=") if "=" in texts else -1
    name, *arguments = texts[split + 1 :] or [""]
    return name, texts[: max(split, 0)], arguments


class _Scope:
    """Follows the statements of the script, or of one function."""

    def __init__(self, file: _File, variables: Variables) -> None:
        self._file = file
        self._variables = variables
        self._may_have_returned = False

    def follow(self, blocks: list[_Block], in_branch: bool) -> None:
        with self._file.allowance.nested():
            for block in blocks:
                if block.word == "return":
                    if not in_branch:
                        return
                    self._may_have_returned = True
                self._statement(block.tokens, in_branch or self._may_have_returned)
                self.follow(block.body, True)

    def _statement(self, tokens: list[Token], in_branch: bool) -> None:
        word = tokens[0].text
        line = tokens[0].line
        self._file.allowance.step(len(tokens) // 4)
        places = _assignment_signs(tokens)
        if word == "function":  # A nested one. Its body counts as a branch, since it may set its parent's variables.
            return
        if word in _ALONE and tokens[1:]:
            self._statement(list(dropwhile(lambda token: token.text in _ALONE, tokens[:-1])) + tokens[-1:], True)
        elif word in (*_BLOCKS, "elseif", "case", "catch") or word == "[" or len(places) > 1:
            reason = IN_A_BRANCH if word.isalpha() else "has several results"
            for name in _targets(tokens, places):
                self._mark_uncertain(name, Uncertainty(line, reason))
        elif places and tokens[0].kind == "name" and not (tokens[1].is_spaced and tokens[1].kind == "name"):
            self._assign(tokens, Uncertainty(line, IN_A_BRANCH) if in_branch else None)
        elif word in ("clear", "clearvars"):
            self._clear(tokens, in_branch)
        elif word in _UNSEEN:
            self._unseen(tokens)
        elif [token.text for token in tokens[-2:]] in (["+", "+"], ["-", "-"]):
            self._mark_uncertain(word, Uncertainty(line, "has a step that the reader cannot follow"))

    def _assign(self, tokens: list[Token], branch: Uncertainty | None) -> None:
        reader = Expression(tokens, self._variables, self._file.result_of, self._file.allowance)
        name = tokens[0].text
        subscripts = None
        try:
            name, uncertainty = reader.path()
            if uncertainty:
                return self._mark_uncertain(name, branch or uncertainty)
            old = self._variables.get(name)
            subscripts = reader.subscripts(")", old or Value(arrays.EMPTY)) if reader.opens("(") else None
            reader.expect("=")
            new = reader.value()
            reader.expect("")
        except UnfollowedError as error:
            return self._mark_uncertain(name, branch or Uncertainty(tokens[0].line, str(error)))
        if subscripts is not None:
            if members_of(self._variables, name, self._file.allowance):
                return self._mark_uncertain(
                    name, branch or Uncertainty(tokens[0].line, "sets a part of a cell or a struct")
                )
            allowance = self._file.allowance
            new = reader.attempt(
                lambda array, values, *data: arrays.assigned(array, list(data), values, allowance),
                old or Value(arrays.EMPTY),
                new,
                *subscripts,
            )
        self._store(name, new, branch)

    def _store(self, name: str, new: Value, branch: Uncertainty | None) -> None:
        if uncertainty := branch or new.uncertainty:
            self._mark_uncertain(name, uncertainty)
        else:
            for member in (name, *members_of(self._variables, name, self._file.allowance)):
                self._variables.pop(member, None)
        if isinstance(new.data, dict):
            for suffix, member in new.data.items():
                with self._file.allowance.nested():
                    self._store(name + suffix, member, uncertainty)
        elif not uncertainty:
            self._variables[name] = Value.of(new.data)
        elif self._variables[name].data is None or (
            _size(new) >= max(_size(self._variables[name]), 1) and new.data.any()
        ):
            self._variables[name].data = new.data

    def _mark_uncertain(self, name: str, uncertainty: Uncertainty) -> None:
        for value in members_of(self._variables, name, self._file.allowance).values():
            value.mark_uncertain(uncertainty)
        self._variables.setdefault(name, Value.of(None, uncertainty=uncertainty)).mark_uncertain(uncertainty)

    def _clear(self, tokens: list[Token], in_branch: bool) -> None:
        words = [token.text.strip("'\"") for token in tokens[1:] if token.text not in ("(", ")", ",")]
        is_plain = all(word.isidentifier() for word in words)
        everything = not is_plain or not set(words) - {"all", "variables"}
        for name in list(self._variables):
            if everything or re.split(r"\W", name)[0] in words:
                if is_plain and not in_branch:
                    del self._variables[name]
                else:
                    self._variables[name].mark_uncertain(Uncertainty(tokens[0].line, "may clear it"))

    def _unseen(self, tokens: list[Token]) -> None:
        """Mark what a statement such as ``load`` may set.

        That is every variable, unless the statement lists some names.
        """
        word = tokens[0].text
        named = [token.text.strip("'\"") for token in tokens[1:] if token.kind == "text" or token.is_spaced]
        named = [name for name in named[word == "load" :] if name not in (",", ")")]
        is_limited = word in ("load", "global", "persistent") and named and all(map(str.isidentifier, named))
        for name in named if is_limited else list(self._variables):
            self._mark_uncertain(name, Uncertainty(tokens[0].line, f"may set it through {word}"))


def _size(value: Value) -> int:
    return getattr(value.data, "size", -1)


def _assignment_signs(tokens: list[Token]) -> list[int]:
    depth = 0
    places = []
    for place, token in enumerate(tokens):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        is_loop_variable = place == 3 and tokens[0].text in ("for", "parfor")
        if token.text in _ASSIGNMENTS and (depth == 0 or is_loop_variable):
            places.append(place)
    return places


def _targets(tokens: list[Token], places: list[int]) -> Iterator[str]:
    """Return the variables, with their fields, to the left of these assignment signs in an unusual statement."""
    for place in places:
        depth, fields = 0, ""
        for index in reversed(range(max(0, place - _LONGEST_TARGET), place)):
            token = tokens[index]
            depth += (token.text in (")", "}")) - (token.text in ("(", "{"))
            if depth > 0 or token.text in ("(", "{"):
                fields = ""
            elif token.kind == "name" and index and tokens[index - 1].text == ".":
                fields = f".{token.text}{fields}"
            elif token.kind == "name":
                yield token.text + fields
                fields = ""
                if tokens[place - 1].text != "]":
                    break
            elif token.text == "[":
                break


def matlab_variables(source: str, is_encoding_certain: bool) -> Variables:
    """Return the script's variables, and those of each function under the name ``function/name``."""
    blocks = _tree(source)
    file = _File(blocks)
    variables = Variables()
    _Scope(file, variables).follow([block for block in blocks if block.word != "function"], False)
    for function in file.functions:
        prefix = f"{function}/" if variables or len(file.functions) > 1 else ""
        variables |= {prefix + name: value for name, value in file.variables_of(function).items()}
    return {name: value for name, value in variables.items() if not isinstance(value.data, str | dict | slice)}
