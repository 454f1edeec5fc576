"""The fast way to read a table that has one full row on every line. Arrow splits it, a block on each thread."""

from collections.abc import Collection, Mapping
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rtdd.catalog.columns import Labels
from rtdd.formats.text.cells import Packed, codes_of, labels_of, read_only
from rtdd.support import parallel
from rtdd.support.arrays import Index

_BLOCK_BYTES = 1 << 21


class _IrregularError(Exception):
    pass


def read_regular(
    data: bytes, body: slice, delimiter: str, width: int, wanted: Mapping[str, int], packed: Collection[str]
) -> tuple[int, dict[str, Labels], dict[str, Packed]] | None:
    """The number of rows, and the `wanted` of the `width` columns. None if the body is not regular."""
    cuts = {
        data.find(b"\n", at, body.stop) + 1 or body.stop + 1 for at in range(body.start, body.stop, _BLOCK_BYTES)[1:]
    }
    blocks = [slice(first, end - 1) for first, end in pairwise(sorted({body.start, *cuts, body.stop + 1}))]
    whole = np.frombuffer(data, np.uint8)
    first_row = np.cumsum([0, *parallel.each(lambda block: np.count_nonzero(whole[block] == 10) + 1, blocks)]).tolist()
    codes = {name: np.empty(first_row[-1], np.uint32) for name in wanted if name not in packed}
    repeated = pa.dictionary(pa.int32(), pa.string())
    types = {str(at): pa.large_string() if name in packed else repeated for name, at in wanted.items()}

    def split(number: int) -> dict[str, pa.Array]:
        """Fills in the block's codes, and returns their dictionaries and the packed columns."""
        block, rows = blocks[number], slice(*first_row[number : number + 2])
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[block]),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width))), block_size=block.stop - block.start + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), check_utf8=False),
            memory_pool=pa.system_memory_pool(),
        )
        quotes = data.find(b'"', block.start, block.stop) >= 0 and np.count_nonzero(whole[block] == 34)
        if table.num_rows != rows.stop - rows.start or quotes % 2:
            raise _IrregularError
        columns = {name: table[str(at)].combine_chunks(pa.system_memory_pool()) for name, at in wanted.items()}
        for name, column in codes.items():
            column[rows], columns[name] = codes_of(columns[name]), columns[name].dictionary
        return columns

    # Memory is taken only as it is filled, so each packed column may have room for the whole text.
    texts = {
        name: (np.empty(len(data), np.uint8), np.zeros(first_row[-1] + 1, np.int64))
        for name in wanted
        if name in packed
    }
    dictionaries: dict[str, list[pa.Array]] = {name: [] for name in codes}
    try:
        for first, columns in zip(first_row, parallel.stream(split, range(len(blocks))), strict=False):
            for name, (text, start) in texts.items():
                own, at = Packed.of_arrow(columns[name]), start[first]
                text[at : at + own.start[-1]], start[first : first + len(own.start)] = (
                    own.data[: own.start[-1]],
                    at + own.start,
                )
            for name, found in dictionaries.items():
                found.append(columns[name])
    except (pa.ArrowInvalid, _IrregularError):
        return None
    labels = parallel.each(lambda name: _unified(codes[name], dictionaries[name], first_row), list(codes))
    packs = {name: Packed(read_only(text[: start[-1]], np.uint8), start) for name, (text, start) in texts.items()}
    return first_row[-1], dict(zip(codes, labels, strict=True)), packs


def _unified(codes: Index, dictionaries: list[pa.Array], first_row: list[int]) -> Labels:
    """Turn codes into each block's own dictionary into codes into one list of names, in place."""

    def entries(dictionary: pa.Array) -> pa.DictionaryArray:
        numbers = pa.py_buffer(np.arange(len(dictionary), dtype=np.int32))
        return pa.DictionaryArray.from_arrays(
            pa.Array.from_buffers(pa.int32(), len(dictionary), [None, numbers]), dictionary
        )

    names, at = labels_of(pa.chunked_array(list(map(entries, dictionaries)))), 0
    for dictionary, (first, end) in zip(dictionaries, pairwise(first_row), strict=True):
        codes[first:end], at = names.codes[at:].take(codes[first:end]), at + len(dictionary)
    return Labels(codes, names.names)
