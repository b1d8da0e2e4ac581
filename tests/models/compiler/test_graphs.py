"""Compiled graphs against PyTensor's own value, gradient and Hessian."""

import llvmlite.binding as llvm
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from pytensor.gradient import disconnected_grad
from scipy import special

from choicezoo.models.compiler.algebra import apply, subtract
from choicezoo.models.compiler.blocks import Block, CannotLowerError
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import Kernel, Processor, object_code, source_of
from choicezoo.models.compiler.logarithms import log_sum_exp
from choicezoo.models.compiler.lowering import lowered
from choicezoo.models.compiler.nodes import (
    WHOLE,
    Array,
    Axis,
    items,
    load,
    plus,
    position,
    store,
    times,
    whole,
)
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.tensors import log_normal_cdf

A, B, V = pt.dscalar("a"), pt.dscalar("b"), pt.tensor("v", shape=(3,))
ROWS = 11  # not a whole number of lanes


def goals(output, axis_kind="unrolled", lanes=4, order=2):
    """The value, the gradient by a and b, and the Hessian, for rows of a, b and v."""
    _, row = items("row", lanes if axis_kind != "in lanes" else 1)
    a, b = (load(Array(name, parameters=True), row) for name in "ab")
    if axis_kind == "written out":
        vector = Block.written_out([load(Array("by place"), plus(row, place * ROWS)) for place in range(3)])
    else:
        options = {"unrolled": axis_kind == "unrolled", "lanes": lanes if axis_kind == "in lanes" else 1}
        axis = Axis("option", 1, whole(3), whole(3), alternatives=True, **options)
        by_row = load(Array("by row"), plus(times(row, 3), position(axis)))
        by_place = load(Array("by place"), plus(row, times(position(axis), ROWS)))
        vector = Block.of(by_row if axis_kind == "in lanes" else by_place, axis)
    value = lowered([output], {A: Block.of(a), B: Block.of(b), V: vector})[0].scalar
    slopes = gradient(value, [a, b]) if order else []
    curvatures = [second for slope in slopes for second in gradient(slope, [a, b])] if order > 1 else []
    return [
        store(Array("out"), plus(row, index * ROWS), x)
        for index, x in enumerate([value, *slopes, *curvatures])
    ]


def ours(output, a, b, v, **options):
    found = goals(output, **options)
    out = np.empty((len(found), ROWS))
    Kernel(found)({"a": a, "b": b, "by row": v, "by place": np.ascontiguousarray(v.T), "out": out}, 0, ROWS)
    return out


def pytensors(output, a, b, v):
    def slopes(x):
        return pytensor.grad(x, [A, B], disconnected_inputs="ignore")

    first = slopes(output)
    function = compiled([A, B, V], [output, *first, *slopes(first[0]), *slopes(first[1])])
    return np.array([function(*map(np.array, row)) for row in zip(a, b, v, strict=True)], dtype=float).T


def inputs(seed):
    random = np.random.default_rng(seed)
    return random.normal(size=ROWS), random.normal(size=ROWS), random.normal(size=(ROWS, 3))


def positive(x):
    return 0.5 + x * x


UNARY = [
    lambda x: -x, pt.sin, pt.cos, pt.tanh, pt.sigmoid, pt.softplus, pt.erf, pt.erfc, pt.arctan, pt.arcsinh, abs,
    log_normal_cdf,
    lambda x: x**2,
    lambda x: pt.exp(pt.sin(x)),
    lambda x: pt.expm1(pt.cos(x)),
    lambda x: pt.log(positive(x)),
    lambda x: pt.log1p(x * x),
    lambda x: pt.sqrt(positive(x)),
    lambda x: pt.erfcx(pt.sin(x)),
    lambda x: pt.gammaln(positive(x)),
    lambda x: pt.log(1 + pt.exp(3 * pt.tanh(x))),
    lambda x: pt.log(pt.erfc(pt.sin(x))),
    lambda x: pt.log1mexp(-positive(x)),
    lambda x: pt.clip(x, -0.517, 0.731),
    lambda x: x * disconnected_grad(pt.sin(x)),
]  # fmt: skip
BINARY = [
    lambda x, y: x + y,
    lambda x, y: x - 2.5 * y,
    lambda x, y: x * y,
    lambda x, y: x / positive(y),
    lambda x, y: positive(x) ** pt.sin(y),
    lambda x, y: pt.maximum(x, y + 0.0371),
    lambda x, y: pt.minimum(x, y + 0.0371),
    lambda x, y: pt.where(x > 0.1237, x * y, y - x),
    lambda x, y: pt.log(pt.exp(pt.sin(x)) / (pt.exp(pt.sin(x)) + 2 * pt.exp(pt.cos(y)))),
    pt.logaddexp,
]
TO_SCALAR = [
    pt.sum, pt.logsumexp, pt.mean,
    lambda v: v[0],
    lambda v: v[-1],
    lambda v: (v + np.array([0.0, 0.0713, 0.1931])).max(),
    lambda v: pt.special.log_softmax(v)[1],
    lambda v: pt.special.softmax(v) @ V,
    lambda v: pt.sin(pt.cumsum(v)).sum(),
    lambda v: pt.softplus(v[:, None] - 2 * v).sum(axis=1) @ V,
    lambda v: pt.logsumexp(v[:, None] * np.linspace(-1, 1, 13), axis=0).sum(),
]  # fmt: skip


def grown(scalars):
    vectors = st.tuples(st.sampled_from(BINARY), st.sampled_from(UNARY), scalars).map(
        lambda t: t[1](t[0](V, t[2]))
    )
    return st.one_of(
        st.tuples(st.sampled_from(UNARY), scalars).map(lambda t: t[0](t[1])),
        st.tuples(st.sampled_from(BINARY), scalars, scalars).map(lambda t: t[0](t[1], t[2])),
        st.tuples(st.sampled_from(TO_SCALAR), vectors).map(lambda t: t[0](t[1])),
    )


GRAPHS = st.recursive(st.sampled_from([A, B, A * B, A - 0.7 * B]), grown, max_leaves=4)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    GRAPHS,
    st.sampled_from(["written out", "unrolled", "looped", "in lanes"]),
    st.sampled_from([1, 2, 8]),
    st.integers(0, 1000),
)
def test_a_random_graph_has_pytensors_value_gradient_and_hessian(output, axis_kind, lanes, seed):
    found = ours(output, *inputs(seed), axis_kind=axis_kind, lanes=lanes)
    np.testing.assert_allclose(found, pytensors(output, *inputs(seed)), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("axis_kind", ["written out", "looped", "in lanes"])
@pytest.mark.parametrize("reduce", TO_SCALAR)
def test_each_operation_on_a_vector_has_pytensors_derivatives(reduce, axis_kind):
    output = reduce(A * V + pt.sin(B * V))
    found = ours(output, *inputs(0), axis_kind=axis_kind)
    np.testing.assert_allclose(found, pytensors(output, *inputs(0)), rtol=1e-9, atol=1e-10)


def test_linear_algebra_on_small_matrices_is_compiled():
    matrix = pt.outer(V, V) * A**2 + pt.eye(3) * positive(B)
    root = pt.linalg.cholesky(matrix)
    output = (pt.linalg.solve_triangular(root, V, lower=True) ** 2).sum() + pt.log(pt.diagonal(root)).sum()
    output += pt.concatenate([V, pt.stack([A, B])])[1:4].prod() + V[0].set(A).reshape((3, 1))[0, 0]
    reference = pytensor.function([A, B, V], output, mode=Mode(linker="py", optimizer=None))
    expected = [reference(*row) for row in zip(*inputs(0), strict=True)]
    np.testing.assert_allclose(ours(output, *inputs(0), order=0)[0], expected, rtol=1e-12)


WIDE = np.array([-1e4, -700, -37.5, -3, -1e-9, 0, 1e-9, 2.5, 40, 700, 1e4])
POSITIVE = np.array([1e-300, 1e-9, 0.01, 0.5, 1, 1.5, 2, 9.7, 123, 1e9, 1e50])
UNIT = np.array([1e-15, 1e-9, 1e-4, 0.01, 0.2, 0.45, 0.6, 0.9, 0.999, 1 - 1e-6, 1 - 1e-9])


@pytest.mark.parametrize(
    ("output", "reference", "x"),
    [
        (pt.exp(A), np.exp, WIDE),
        (pt.expm1(A), np.expm1, WIDE),
        (pt.log(A), np.log, POSITIVE),
        (pt.log(A), np.log, WIDE),
        (pt.log1p(A), np.log1p, POSITIVE),
        (pt.log(1 + pt.exp(A)), lambda x: np.logaddexp(0, x), WIDE),
        (pt.log(1 - pt.sigmoid(A)), lambda x: special.log_expit(-x), WIDE),
        (pt.log(pt.exp(A) / (pt.exp(A) + pt.exp(-A))), lambda x: special.log_expit(2 * x), WIDE),
        (pt.log(pt.erfc(A) / 2), lambda x: special.log_ndtr(-x * 2**0.5), WIDE),
        (pt.erfc(A), special.erfc, WIDE),
        (pt.erfcx(A), special.erfcx, POSITIVE),
        (pt.erfcinv(2 * A), lambda x: special.erfcinv(2 * x), UNIT),
        (pt.gammaln(A), special.gammaln, POSITIVE),
        (pt.psi(A), special.psi, POSITIVE),
        (pt.tri_gamma(A), lambda x: special.polygamma(1, x), POSITIVE + 1e-9),
        (pt.arctan(A), np.arctan, WIDE),
        (A**3.5, lambda x: x**3.5, WIDE),
        (A ** (A - A + 21), lambda x: x**21, WIDE),
        (A // 0.5 + A % 3, lambda x: x // 0.5 + x % 3, WIDE),
        (pt.round(A), np.round, WIDE),
        (A.astype("int64") + pt.ceil(A), lambda x: np.trunc(x) + np.ceil(x), WIDE),
    ],
    ids=lambda part: getattr(part, "__name__", ""),
)
def test_functions_keep_their_digits_over_their_whole_range(output, reference, x):
    with np.errstate(all="ignore"):
        expected = reference(x)
    tolerance = 1e-9 if output.owner.op == pt.erfcinv(A).owner.op else 2e-12
    np.testing.assert_allclose(
        ours(output, x, x, inputs(0)[2], order=0)[0], expected, rtol=tolerance, atol=2e-14
    )


def test_a_branch_that_is_not_taken_cannot_spoil_the_gradient():
    value, by_a, _ = ours(pt.where(A > 0, pt.log(A) * pt.sqrt(A), 2 * A), WIDE, WIDE, inputs(0)[2], order=1)
    np.testing.assert_array_equal([value[:6], by_a[:6]], [2 * WIDE[:6], [2] * 6])


def test_an_op_that_is_not_covered_is_named():
    with pytest.raises(CannotLowerError, match="Gammaincc"):
        goals(pt.gammaincc(A, B))


@pytest.mark.parametrize(
    "processor",
    [
        Processor("aarch64-unknown-linux-gnu", "generic", ""),
        Processor("arm64-apple-darwin", "apple-m1", ""),
        Processor("x86_64-pc-windows-msvc", "x86-64", ""),
        Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx2,+avx512f"),
    ],
    ids=lambda processor: f"{processor.triple} {processor.name}",
)
def test_kernels_compile_for_other_processors_and_systems(processor):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        llvm.Target.from_triple(processor.triple)
    except RuntimeError:
        processor = Processor(llvm.get_process_triple(), "", "")  # this build of LLVM has only its own family
    output = pt.logsumexp(A * V) + pt.gammaln(positive(B)) + log_normal_cdf(A)
    text = source_of(goals(output, "looped", processor.lanes(), order=1), processor)[1]
    assert f"<{processor.lanes()} x double>" in text
    assert "llvm.x86" not in text
    assert b"kernel" in object_code(text, processor)


@pytest.mark.parametrize("single", [False, True])
def test_a_loop_of_any_length_fills_and_reads_its_table_and_writes_nothing_beyond_its_end(single):
    """Whole steps run without a mask and the last with one. The largest value is needed first, so there is a table."""
    _, row = items("row")
    count = load(Array("count", WHOLE), row)
    axis = Axis("draw", 1, count, load(Array("most", WHOLE), 0), lanes=8, single=single)
    place = plus(times(row, 40), position(axis))
    x = apply("sin", load(Array("x"), place))
    value = log_sum_exp(axis, x)
    kernel = Kernel([store(Array("value"), row, value), store(Array("rest"), place, subtract(x, value))])
    counts, given = np.arange(1, 35), np.random.default_rng(0).normal(size=(34, 40))
    values, rest = np.empty(34), np.full((34, 40), np.nan)
    kernel({"count": counts, "most": np.array([34]), "x": given, "value": values, "rest": rest}, 0, 34)
    used = np.arange(40) < counts[:, None]
    expected = special.logsumexp(np.sin(given), axis=1, b=used)
    tolerance = 1e-5 if single else 1e-12
    np.testing.assert_allclose(values, expected, atol=tolerance)
    np.testing.assert_allclose(
        rest, np.where(used, np.sin(given) - expected[:, None], np.nan), atol=tolerance
    )
