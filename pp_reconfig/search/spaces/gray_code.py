"""Whole numbers as bits, such that neighbouring numbers differ in one bit."""

import numpy as np

from pp_reconfig.kernels import Bools, Ints


class GrayCode:
    """For genes that each run from 0 to their `upper`."""

    def __init__(self, upper: Ints) -> None:
        widths = np.array([int(each).bit_length() for each in upper], int)
        self._upper, self._gene = np.asarray(upper), np.repeat(np.arange(len(upper)), widths)
        self._place = np.arange(widths.sum()) - np.repeat(widths.cumsum() - widths, widths)
        self._span = 2**widths

    def to_bits(self, genes: Ints) -> Bools:
        """The codes are spread evenly over the values, so that every code stands for one."""
        codes = (2 * np.asarray(genes, np.int64) + 1) * self._span // (2 * self._upper + 2)
        codes += codes * (self._upper + 1) // self._span < genes
        return ((codes ^ (codes >> 1))[:, self._gene] >> self._place) & 1 > 0

    def from_bits(self, bits: Bools) -> Ints:
        codes = np.bincount(self._gene, np.asarray(bits) * 2.0**self._place, len(self._upper)).astype(np.int64)
        for shift in (1, 2, 4, 8, 16):
            codes ^= codes >> shift
        return (codes * (self._upper + 1) // self._span).astype(np.int32)
