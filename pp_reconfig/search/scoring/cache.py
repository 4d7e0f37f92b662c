"""Scores by decision, in bounded memory."""

import numpy as np

from pp_reconfig.kernels import Floats
from pp_reconfig.search.spaces.contract import Decisions

MAX_BYTES = 200_000_000
_BYTES_PER_ENTRY = 150  # of the dict, beside the key itself


class ScoreCache:
    """When it is full it starts afresh: a search seldom returns to where it was long ago."""

    def __init__(self, n_columns: int) -> None:
        self._row_of: dict[bytes, int] = {}
        self._table = np.empty((1024, n_columns))

    def __len__(self) -> int:
        return len(self._row_of)

    @staticmethod
    def keys(decisions: Decisions) -> list[bytes]:
        if not decisions.size:
            return [b""] * len(decisions)
        return decisions.view(f"V{decisions[0].nbytes}").ravel().tolist()

    def missing(self, keys: list[bytes]) -> list[int]:
        """The position of one occurrence of each unknown key."""
        if keys and len(self) * (len(keys[0]) + _BYTES_PER_ENTRY) > MAX_BYTES:
            self._row_of.clear()
        known = self._row_of
        return list({key: at for at, key in enumerate(keys) if key not in known}.values())

    def add(self, keys: list[bytes], table: Floats) -> None:
        low, high = len(self), len(self) + len(keys)
        if high > len(self._table):
            self._table = np.concatenate([self._table, np.empty((high, table.shape[1]))])
        self._table[low:high] = table
        self._row_of.update(zip(keys, range(low, high), strict=True))

    def get(self, keys: list[bytes]) -> Floats:
        return self._table[list(map(self._row_of.__getitem__, keys))]
