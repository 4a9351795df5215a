"""Fewer and shorter numbers for the page, with every peak kept."""

import base64
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def reduced(pieces: Iterable[pd.DataFrame], reduce: Callable[[Any], pd.DataFrame]) -> Any:
    """What `reduce` keeps of a table, with only that and one piece in memory. None if there is no piece."""
    kept: Any = None
    for rows in pieces:
        kept = reduce(pd.concat([kept, rows], ignore_index=True))
    return kept


def keep_peaks(rows: pd.DataFrame, span_s: float, keys: Sequence[str] = ()) -> pd.DataFrame:
    """For each line that `keys` name: its ends, and its lowest and highest `value` in each span of `t`.

    Thinning pieces of a table, and then the results together, keeps the same peaks as thinning it whole.
    """
    rows = rows.loc[np.isfinite(rows["value"].to_numpy(float))].reset_index(drop=True)
    line = rows.groupby(list(keys)).ngroup().to_numpy() if keys else np.zeros(len(rows), int)
    values = rows["value"].groupby([line, rows["t"].to_numpy() // span_s])
    times = rows["t"].groupby(line)
    return rows.loc[np.unique(np.concatenate([values.idxmin(), values.idxmax(), times.idxmin(), times.idxmax()]))]


def packed(values: ArrayLike, dtype: str = "f4") -> dict[str, str]:
    """An array in plotly's base64 form, a third the size of its digits."""
    array = np.asarray(values)
    if dtype == "f4" and (np.abs(array) > np.finfo(np.float32).max).any():
        dtype = "f8"
    return {"dtype": dtype, "bdata": base64.b64encode(array.astype(f"<{dtype}").tobytes()).decode()}
