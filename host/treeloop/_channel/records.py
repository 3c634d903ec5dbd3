"""The rows of JSON or JSON Lines."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from treeloop._channel.batches import BATCH, MOST_COLUMNS, Batch
from treeloop._channel.cells import Unreadable
from treeloop._text import MEGABYTE

_LARGEST_RECORD = 20 * MEGABYTE
_DEEPEST_PATH = 12
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")


def json_batches(blocks: Iterable[str]) -> Iterator[Batch]:
    """A row for each object, with dotted paths for names. The objects may lie in one list."""
    records = _records(blocks)
    batch = list(itertools.islice(records, BATCH))
    if len(batch) == 1:
        line, outer = batch[0]
        lists = [inner for inner in outer.values() if _holds_objects(inner)]
        records = ((line, record) for record in max(lists, key=len, default=[outer]))
        batch = list(itertools.islice(records, BATCH))
    while batch:
        lines, objects = zip(*batch, strict=True)
        cells = dict(itertools.islice(_leaves("", objects, _DEEPEST_PATH), MOST_COLUMNS))
        yield Batch(np.array(lines), cells)
        batch = list(itertools.islice(records, BATCH))


def _holds_objects(value: object) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {dict}


def _records(blocks: Iterable[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    text, line = "", 1
    for block in itertools.chain(blocks, [""]):
        if not text and (records := _one_a_line(block)):
            yield from enumerate(records, start=line)
            line += len(records)
            continue
        text, start, end = text + block, 0, 0
        while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
            line += text.count("\n", start, gap.end())
            start = gap.end()
            try:
                record, end = _DECODER.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                if block and len(text) - start < _LARGEST_RECORD:
                    break  # the next block may complete it
                if not block and line > 1 and "\n" not in text[start:]:
                    return  # the logger stopped in the middle of this line
                line += text.count("\n", start, getattr(error, "pos", start))
                raise Unreadable(
                    f"is JSON, but line {line} is damaged, or lies in an object of over "
                    f"{_LARGEST_RECORD // MEGABYTE} MB. Write one whole object for each packet."
                ) from None
            if not isinstance(record, dict):
                raise Unreadable(f"is JSON, but line {line} is no object. Write one a packet.")
            yield line, record
        else:
            line += text.count("\n", start)
            start = len(text)
        text = text[start:]


def _one_a_line(block: str) -> list[dict[str, Any]]:
    """The objects of a block that has one on each line, which is far quicker to parse at once."""
    try:
        records: list[Any] = _DECODER.decode("[" + block[:-1].replace("\n", ",\n") + "]")
    except (ValueError, RecursionError):
        return []
    regular = len(records) == block.count("\n") and set(map(type, records)) == {dict}
    return records if regular else []


def _leaves(path: str, values: Sequence[Any], depth: int) -> Iterator[tuple[str, Sequence[str]]]:
    """The cells of each path below `values`. A list stands for its first entry."""
    kinds = set(map(type, values))
    if list in kinds:
        values = [(value or [None])[0] if type(value) is list else value for value in values]
        kinds = set(map(type, values))
    if kinds == {str}:
        yield path, values
    elif kinds & {str, bool}:
        yield path, [str(value) if isinstance(value, str | bool) else "" for value in values]
    if dict in kinds and depth:
        objects = values if kinds == {dict} else [v if type(v) is dict else {} for v in values]
        for key in dict.fromkeys(itertools.chain.from_iterable(objects)):
            inner = list(map(dict.get, objects, itertools.repeat(key)))
            yield from _leaves(f"{path}.{key}" if path else key, inner, depth - 1)
