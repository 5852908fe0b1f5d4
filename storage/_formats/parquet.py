"""A Parquet file, whose columns have names and types."""

from dataclasses import replace
from typing import IO

import numpy as np

from storage._formats.source import Matrix, Source, quote
from storage._formats.table_evidence import Row
from storage._formats.table_layout import find_layout
from storage._formats.table_meaning import interpret
from storage._formats.variables import optional, reporting_damage

MAGIC = b"PAR1"
_SAMPLE_ROWS = 200


def read(stream: IO[bytes], source: Source) -> Matrix:
    parquet = optional("pyarrow.parquet", "Parquet", source)
    with reporting_damage("Parquet", source):
        file = parquet.ParquetFile(stream)
        source.allow(16 * file.metadata.num_rows * file.metadata.num_columns, "its cells")
        table = file.read(use_threads=False)
        marked = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in marked if name in table.column_names]
        table = table.drop_columns(index)
        first = [column[:_SAMPLE_ROWS].to_pylist() for column in table.columns]
    names = table.column_names
    # As words, for the layout: a name that is a number is still no row.
    header = Row(1, [name if name[:1].isalpha() or not name else f"no. {name}" for name in names])
    sample = [Row(k, list(map(str, row))) for k, row in enumerate(zip(*first, strict=True), 2)]
    named = replace(source, options=replace(source.options, header=True))
    layout = find_layout([header, *sample], "\t", named)
    start, values = layout.first_column, np.empty((len(table), layout.width))
    for j in range(layout.width):
        column, name = table.column(start + j), quote(names[start + j])
        if column.null_count:
            raise source.error(f"the column {name} lacks {column.null_count} of its values")
        if not str(column.type).startswith(
            ("int", "uint", "half", "float", "double", "bool", "decimal")
        ):
            hint = f"; to leave it out, pass {source.option('index', start + 1)}" * (j == 0)
            raise source.error(f"the column {name} has the type {column.type}{hint}")
        values[:, j] = column.to_numpy()
    left_out = [f"the index {quote(name)}" for name in index] + layout.left_out[1:]
    layout = layout._replace(names=names[start:][: layout.width], left_out=left_out)
    return interpret(values, layout, source)
