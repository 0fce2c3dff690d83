"""Take a data frame, a mapping of columns or a list of rows, with its index."""

from collections.abc import Callable, Hashable, Mapping, Sized
from itertools import chain
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.data.sources import MAX_ROWS, too_many_rows

NAME = "the data"
Columns = list[tuple[Any, list[Any]]]


def frame_columns(data: Any, is_known: Callable[[Any], bool]) -> Columns:
    """`is_known` tells the headings that mean something."""
    if isinstance(data, Sized) and len(data) > MAX_ROWS:
        raise too_many_rows(NAME)
    try:
        columns = _columns(data.to_frame() if hasattr(data, "to_frame") else data)
    except TypeError:
        columns = []
    if len({len(cells) for _, cells in columns}) != 1:
        raise DtlcError(
            "The data must be a file's path, or a data frame with named columns of one length."
        )
    if len(columns[0][1]) > MAX_ROWS:
        raise too_many_rows(NAME)

    for key, cells in columns:
        if not all(issubclass(kind, Hashable) for kind in set(map(type, cells))):
            if is_known(key):
                raise DtlcError(f"{NAME}: {key} holds lists: give each cell one value.")
            cells[:] = map(str, cells)

    def heading(key: Any) -> Any:
        """Of a heading with levels, as ("outcome", "mean"), the last that is filled in."""
        if not isinstance(key, tuple):
            return key
        last = next(filter(None, reversed(key)), "")
        return last if is_known(last) else " ".join(map(str, key))

    return [(heading(key), cells) for key, cells in columns]


def _columns(data: Any) -> Columns:
    import narwhals as nw

    if isinstance(data, list) and all(isinstance(row, Mapping) for row in data):
        keys = dict.fromkeys(key for row in data for key in row)
        return [(key, [row.get(key) for row in data]) for key in keys]
    if isinstance(data, Mapping):
        return _aligned(data)
    if nw.dependencies.is_pandas_like_dataframe(data):
        # Only these have an index, and may have two columns of one name.
        own = [(key, column.to_list()) for key, column in data.items()]
        return _with_index(data.index, data.index.to_list(), own)
    frame = nw.from_native(data).lazy().head(MAX_ROWS + 1).collect()
    return list(frame.to_dict(as_series=False).items())


def _cells(column: Any) -> list[Any]:
    import narwhals as nw

    if isinstance(column, str | set):
        raise TypeError
    series = nw.from_native(column, series_only=True, pass_through=True)
    return series.to_list() if isinstance(series, nw.Series) else list(column)


def _with_index(index: Any, labels: list[Any], columns: Columns) -> Columns:
    """A level with a name is a column, unless it repeats one."""
    names, taken = getattr(index, "names", ()), [key for key, _ in columns]
    levels = [
        (name, labels if len(names) == 1 else [label[level] for label in labels])
        for level, name in enumerate(names)
        if name is not None and name not in taken
    ]
    return [*levels, *columns]


def _aligned(data: Mapping[Any, Any]) -> Columns:
    """Series and mappings go by their labels, whatever their order."""
    labelled = {key: list(column.keys()) for key, column in data.items() if hasattr(column, "keys")}
    cells = {
        key: list(column.values()) if isinstance(column, Mapping) else _cells(column)
        for key, column in data.items()
    }
    labels = next(iter(labelled.values()), [])
    if any(own != labels for own in labelled.values()):
        if len(labelled) < len(data) or any(len(set(own)) < len(own) for own in labelled.values()):
            raise DtlcError(
                "The data's columns have different labels, by which they cannot all be aligned: "
                "join them in one data frame."
            )
        labels = list(dict.fromkeys(chain(*labelled.values())))
        for key, own in labelled.items():
            cells[key] = list(map(dict(zip(own, cells[key], strict=True)).get, labels))
    index = next((getattr(data[key], "index", None) for key in labelled), None)
    return _with_index(index, labels, list(cells.items()))
