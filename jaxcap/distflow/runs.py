"""Tree sums on the host, for estimates. In depth-first order each subtree is one run of buses."""

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints


class Runs:
    """Sums along the last axis, as differences of running sums: quick, but not to the last bit."""

    def __init__(self, parent: Ints) -> None:
        self.parent: list[int] = parent.tolist()
        end = list(range(1, len(parent) + 1))
        for bus in range(len(parent) - 1, 0, -1):
            end[self.parent[bus]] = max(end[self.parent[bus]], end[bus])
        self.end = np.array(end)
        """One past the last bus of each subtree."""
        self._index = np.arange(len(parent))
        self._by_end = np.argsort(self.end, kind="stable")
        self._ended = np.searchsorted(self.end[self._by_end], self._index, side="right")

    def feeds(self, places: Ints) -> Bools:
        """Whether each branch lies on the path to each place, shape (places, n)."""
        return (self._index <= places[:, None]) & (places[:, None] < self.end)

    def subtree_sum(self, values: Floats) -> Floats:
        running = _running_sum(values)
        return running[..., self.end] - running[..., :-1]

    def path_sum(self, values: Floats) -> Floats:
        """The runs that have begun, less those that have ended."""
        ended = _running_sum(values[..., self._by_end])[..., self._ended]
        return np.cumsum(values, axis=-1) - ended


def _running_sum(values: Floats) -> Floats:
    running = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=running[..., 1:])
    return running
