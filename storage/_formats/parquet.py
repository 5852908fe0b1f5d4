"""A Parquet file, whose columns have names and types. Only those of the matrix are loaded."""

from dataclasses import replace
from typing import IO, Any

import numpy as np

from storage._formats import triplets
from storage._formats.source import Matrix, Source, quote
from storage._formats.table import SAMPLE_ROWS
from storage._formats.table_columns import find_layout
from storage._formats.table_header import Head, Row
from storage._formats.variables import optional, reporting_damage

MAGIC = b"PAR1"
_NUMBERS = "int", "uint", "half", "float", "double", "bool", "decimal"


def read(stream: IO[bytes], source: Source) -> Matrix:
    parquet = optional("pyarrow.parquet", "Parquet", source)
    with reporting_damage("Parquet", source):
        file = parquet.ParquetFile(stream)
        schema, count = file.schema_arrow, file.metadata.num_rows
        marked = (schema.pandas_metadata or {}).get("index_columns", [])
        fields = [field for field in schema if field.name not in marked]
        if not (count and fields):
            raise source.error("the file holds no numbers")
        sample = _sample(file, fields, source)
    source.notes.extend(f"without the index {quote(n)}" for n in schema.names if n in marked)
    head = Head([Row(1, [field.name for field in fields], len(fields))], sample)
    layout = find_layout(head, replace(source, options=replace(source.options, header=True)))
    kept = [fields[j] for j in layout.kept]
    for field in (field for field in kept if not str(field.type).startswith(_NUMBERS)):
        raise source.error(
            f"the column {quote(field.name)} has the type {field.type}; to leave it out, pass "
            f"{source.option('drop', [*(source.options.drop or []), field.name])}, "
            f"or list the columns that you want in {source.prefix}columns=[…]"
        )
    source.allow(16 * count * len(kept), "its cells")
    values = np.empty((count, len(kept)))
    with reporting_damage("Parquet", source):
        table = file.read([field.name for field in kept], use_threads=False)
    for j, field in enumerate(kept):
        if (column := table.column(field.name)).null_count:
            lack = f"lacks {column.null_count} of its values"
            raise source.error(f"the column {quote(field.name)} {lack}")
        values[:, j] = column.to_numpy()
    return triplets.interpret(values, [field.name for field in kept], 2, source)


def _sample(file: Any, fields: list[Any], source: Source) -> list[Row]:
    """The first rows as text. A column that could unpack beyond the limit just says "text"."""
    count, group = min(file.metadata.num_rows, SAMPLE_ROWS), file.metadata.row_group(0)
    chunks = [group.column(j) for j in range(group.num_columns)]
    # Each value of a text column may be as long as all of the column's stored bytes.
    sizes = {
        chunk.path_in_schema: chunk.total_uncompressed_size
        * ("BYTE_ARRAY" in chunk.physical_type)
        * count
        for chunk in chunks
    }
    fits = [f.name for f in fields if sizes.get(f.name, np.inf) * len(fields) <= source.limit / 4]
    count = min(count, group.num_rows) or 1
    batches = file.iter_batches(count, row_groups=[0], columns=fits, use_threads=False)
    batch = next(batches, None) if fits else None
    first = batch.to_pydict() if batch else {}
    columns = [
        first.get(field.name, ["0.5" if str(field.type).startswith(_NUMBERS) else "text"] * count)
        for field in fields
    ]
    rows = enumerate(zip(*columns, strict=False), 2)
    return [Row(k, [str(cell)[:99] for cell in row], len(fields)) for k, row in rows]
