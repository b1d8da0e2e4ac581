"""The Op that makes quasi-random normal draws."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.compiler.threads import each
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.kernels import shuffle, to_normal
from choicezoo.models.tensors import Tensor

_ORDER = 255  # the purpose of the keys that shuffle points
_PIECE = 2**17  # points made at once, few enough to stay in the cache


class QMCDraws(Op):
    """(streams, size, seed) to standard normal draws, as (dimension, stream, draw).

    `first` counts the dimensions that outer levels have used. `shuffled` puts each stream's points in a
    random order, which makes them independent of the draws that they are paired with.
    """

    __props__ = ("points", "dimensions", "first", "shuffled")

    def __init__(self, points: PointSet, dimensions: int, first: int = 0, shuffled: bool = False) -> None:
        self.points, self.dimensions, self.first, self.shuffled = points, dimensions, first, shuffled

    def make_node(self, streams: Tensor, size: Tensor, seed: Tensor) -> Apply:
        inputs = [pt.as_tensor(value).astype("int64") for value in (streams, size, seed)]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=(self.dimensions, None, None))])

    def infer_shape(self, node: Apply, shapes: Sequence[tuple[Tensor, ...]]) -> list[tuple[Tensor, ...]]:
        return [(self.dimensions, shapes[0][0], node.inputs[1])]

    def perform(self, node: Apply, inputs: Sequence[Ints], outputs: Sequence[list[Floats | None]]) -> None:
        ids, size, seed = np.array(inputs[0]), int(inputs[1]), int(inputs[2])
        out = np.empty((self.dimensions, len(ids), size))
        step = max(_PIECE // size, 1)

        def make(first: int) -> None:
            piece = slice(first, first + step)
            self._fill(Streams(ids[piece], seed, self.first), out[:, piece])

        if self.dimensions:
            each(make, range(0, len(ids), step), enough=1)
        outputs[0][0] = out

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [disconnected_type() for _ in inputs]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]] * 3

    def _fill(self, streams: Streams, out: Floats) -> None:
        size = out.shape[2]
        for uniforms, normals in zip(self.points.uniforms(streams, size, self.dimensions), out, strict=True):
            to_normal(np.ascontiguousarray(uniforms), normals)
            if self.shuffled:
                shuffle(streams.keys(0, _ORDER), normals)


def normal_draws(op: QMCDraws, streams: Ints, size: int, seed: int) -> Floats:
    """The Op's value. A fit computes it once, and feeds it to each evaluation of the likelihood."""
    return _function(op)(np.asarray(streams, dtype=np.int64), np.array(size), np.array(seed))[0]


@lru_cache(maxsize=256)
def _function(op: QMCDraws) -> Callable[..., list[Floats]]:
    inputs = [pt.lvector("streams"), pt.lscalar("size"), pt.lscalar("seed")]
    return compiled(inputs, [op(*inputs)])
