"""A MATPOWER case file as its fields. Every statement is either carried out or refused."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from optimization.errors import InputError
from pipeline.inputs.matpower.columns import INDEX_FUNCTIONS
from pipeline.inputs.matpower.expressions import NotUnderstood, evaluate, name_of, parse, places
from pipeline.inputs.text import read_text

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*")
_BLOCK_COMMENT = re.compile(r"\s*[%#]([{}])\s*")
_TOKEN = re.compile(rf"{_STRING}|\.\.\.\n|[][(){{}};,\n]")
_TABLE = re.compile(r"[^][(){}'\"]*\]")
_FUNCTION = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[\w-]+\s*(\(\s*\))?")
_VERSION_1 = re.compile(r"function\s*\[\s*baseMVA[\s,]+bus[\s,]+gen[\s,]+branch[\w\s,]*\]\s*=.*")
_CONDITION = re.compile(r"(if|elseif)\b(.*)|else|end|endif")
_BLOCK = re.compile(r"(for|parfor|while|switch|try|function|else)\b")


def read_fields(path: Path) -> dict[str, Any]:
    """Matrices, numbers (one by one) and strings by field name. A cell array is None."""
    source = _without_comments(read_text(path))
    if not re.search(r"\bbus\s*=", source):
        raise InputError(f"{path}: defines no buses, so it is not a MATPOWER case")
    variables: dict[str, Any] = {}
    prefix, finished = "mpc.", False
    blocks: list[bool | None] = []
    for count, (line, text) in enumerate(_statements(path, source)):
        if count == 0 and _VERSION_1.fullmatch(text):
            prefix, variables["version"] = "", "1"
        elif count == 0 and text.startswith("function"):
            if not (found := _FUNCTION.fullmatch(text)):
                raise InputError(
                    f"{path}: line {line}: expected 'function mpc = name', as in version 2 of "
                    "MATPOWER's case format"
                )
            prefix = f"{found[1]}."
        elif text in ("end", "endfunction") and not blocks:
            finished = True
        elif text == "return" and all(blocks):
            blocks.clear()
            break
        else:
            try:
                if finished or (_BLOCK.match(text) and text != "else"):
                    raise NotUnderstood
                if found := _CONDITION.fullmatch(text):
                    _branch(found[1] or text, found[2], blocks, variables)
                elif all(blocks):
                    _carry_out(text, variables)
            except (NotUnderstood, OverflowError, RecursionError):
                raise InputError(
                    f"{path}: line {line}: '{' '.join(text[:80].split())}' is MATLAB that is not "
                    "evaluated here, and it may change the case; write it anew with savecase"
                ) from None
            except InputError as error:
                raise InputError(f"{path}: line {line}: {error}") from None
    if blocks:
        raise InputError(f"{path}: an 'if' has no 'end'; is the file cut off?")
    return {name[len(prefix) :]: v for name, v in variables.items() if name.startswith(prefix)}


def _without_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        if found := _BLOCK_COMMENT.fullmatch(line):
            depth = max(depth + (1 if found[1] == "{" else -1), 0)
        if depth or found:
            line = ""
        elif "%" in line or "#" in line or "..." in line:
            line = _COMMENT.sub(lambda found: found[1] or found[2] or "", line)
        lines.append(line)
    return "\n".join(lines) + "\n"


def _statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Each statement, with the number of its first line."""
    start = position = depth = 0
    line = 1
    while token := _TOKEN.search(text, position):
        position, mark = token.end(), token[0]
        if mark == "[" and (table := _TABLE.match(text, position)):
            position = table.end()
        elif mark in "([{)]}":
            depth += 1 if mark in "([{" else -1
        elif mark in ";,\n" and depth == 0:
            if statement := text[start : token.start()].replace("...\n", " ").strip():
                yield line, statement
            line, start = line + text.count("\n", start, position), position
    if text[start:].strip():
        raise InputError(f"{path}: line {line}: its brackets do not pair up; is the file cut off?")


def _branch(
    word: str, condition: str | None, blocks: list[bool | None], variables: dict[str, Any]
) -> None:
    """Follow `if`, `elseif`, `else` or `end`.

    An open block is True while it is carried out, False until then, and None once it is past.
    """
    if word == "if":
        blocks.append(False if all(blocks) else None)
    if not blocks:
        raise NotUnderstood
    if word.startswith("end"):
        blocks.pop()
    elif blocks[-1] is not False:
        blocks[-1] = None
    else:
        value = np.ones(1) if condition is None else evaluate(parse(condition), variables)
        blocks[-1] = bool(value.size and value.all())


def _carry_out(text: str, variables: dict[str, Any]) -> None:
    if text == "define_constants":
        for numbers in INDEX_FUNCTIONS.values():
            variables.update({name: float(number) for name, number in numbers.items()})
        return
    target, _, source = (part.strip() for part in text.partition("="))
    if source in INDEX_FUNCTIONS and re.fullmatch(r"\[[\w\s,~]*\]", target):
        names = re.findall(r"[\w~]+", target)
        variables.update(zip(names, map(float, INDEX_FUNCTIONS[source].values()), strict=False))
    elif re.fullmatch(r"[A-Za-z]\w*(\.\w+)*", target):
        variables[target] = _value(target, source, variables)
    elif (cell := re.fullmatch(r"([\w.]+)\s*[{(].*", target)) and variables.get(cell[1], 0) is None:
        return  # a change to a cell array of labels
    elif isinstance(node := parse(target), ast.Call):
        matrix, index = evaluate(node.func, variables).copy(), places(node, variables)
        value = _value(target, source, variables)
        if not isinstance(value, np.ndarray):
            raise NotUnderstood
        if 1 in value.shape and value.T.shape == matrix[index].shape:  # a row may fill a column
            value = value.T
        if value.shape not in ((1, 1), matrix[index].shape):
            raise NotUnderstood
        matrix[index] = value
        variables[name_of(node.func)] = matrix
    else:
        raise NotUnderstood


def _value(target: str, source: str, variables: dict[str, Any]) -> np.ndarray | str | None:
    if re.fullmatch(_STRING, source):
        return source[1:-1]
    if source.startswith("{") and source.endswith("}"):
        return None
    listed = source.startswith("[") and source.endswith("]") and source.count("[") == 1
    if not listed or (":" in source and not re.search("[;\n]", source)):
        return evaluate(parse(source), variables)
    rows = [row.replace(",", " ").split() for row in re.split("[;\n]", source[1:-1])]
    rows = [row for row in rows if row]
    matrix = np.empty((len(rows), len(rows[0]) if rows else 0))
    odd = "_" in source
    for number, row in enumerate(rows):
        where = f"{target}, row {number + 1}"
        if len(row) != matrix.shape[1]:
            raise InputError(f"{where}: has {len(row)} values, but the first has {len(rows[0])}")
        try:
            if odd:  # NumPy would read 1_0 as 10
                raise ValueError
            matrix[number] = row
        except ValueError:
            matrix[number] = [_entry(where, text, variables) for text in row]
    return matrix


def _entry(where: str, text: str, variables: dict[str, Any]) -> float:
    try:
        return evaluate(parse(text), variables).item()
    except ValueError:
        raise InputError(f"{where}: '{text[:40]}' is not a number") from None
