"""A program as blocks of operations on values, and the removal of its dead code."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

from jax.core import ShapedArray
from jax.extend.core import Primitive

ARITHMETIC = frozenset(
    """abs add add_any and clamp convert_element_type div eq floor ge gt integer_pow is_finite le lt
    max min mul ne neg not or rem round rsqrt select_n sign sqrt square sub xor""".split()  # noqa: SIM905
)
"""The elementwise operations that may share a kernel. A library call would make it all scalar."""

LONGEST_CHAIN = 64
"""The most operations in a row that are followed by recursion."""

_INDEXING = frozenset({"broadcast_in_dim", "reshape", "slice", "squeeze"})


@dataclasses.dataclass(eq=False)
class Value:
    """An array: the result of an operation, a constant, or else an argument of a block.

    Attributes:
        depth: that of the block in which it is made.
        base: the array in memory that it is, or is a view of; None if XLA can work it out.
        chain: the most views that lie between it and an array or a constant.
    """

    aval: ShapedArray
    depth: int
    source: "Operation | None" = None
    constant: Any = None
    base: "Value | None" = dataclasses.field(init=False)
    chain: int = 0

    def __post_init__(self) -> None:
        self.base = self
        if self.source is not None and self.source.is_view:
            self.base = next(iter(bases(self.source.inputs)), None)
            self.chain = 1 + max((x.chain for x in self.source.inputs), default=0)


@dataclasses.dataclass(eq=False)
class Operation:
    """A primitive on its inputs. Loops and branches differ from JAX's, as blocks are closures.

    After those that are `carried`, a `while` has two inputs, and its block two results, that must
    both be true to go on. A `cond` has a block for each branch, and the choice as its only input.
    """

    primitive: Primitive
    params: dict[str, Any]
    inputs: list[Value]
    outputs: list[Value] = dataclasses.field(default_factory=list)
    blocks: list["Block"] = dataclasses.field(default_factory=list)
    carried: int = 0

    @property
    def name(self) -> str:
        return self.primitive.name

    @functools.cached_property
    def is_view(self) -> bool:
        """Whether it costs its users nothing. It is in no block, but written where it is used."""
        folds = self.name == "iota" or (self.name in ARITHMETIC and not bases(self.inputs))
        short = all(x.chain < LONGEST_CHAIN for x in self.inputs)
        return short and (folds or self.name in _INDEXING)

    @functools.cached_property
    def reads(self) -> list[Value]:
        """The arrays in memory that it needs, in its blocks too."""
        found = bases(self.inputs)
        for block in self.blocks:
            used = [*bases(block.results), *(x for inner in block.operations for x in inner.reads)]
            found += [x for x in used if x.depth < block.depth]
        return list(dict.fromkeys(found))


@dataclasses.dataclass(eq=False)
class Block:
    """The whole program, a branch, or the body of a loop, which `repeats`."""

    outer: "Block | None"
    repeats: bool
    depth: int
    arguments: list[Value]
    results: list[Value] = dataclasses.field(default_factory=list)
    operations: list[Operation] = dataclasses.field(default_factory=list)


def bases(values: Iterable[Value]) -> list[Value]:
    return [x.base for x in values if x.base is not None]


def extent(aval: ShapedArray) -> tuple[int, ...]:
    """The shape without its axes of length one."""
    return tuple(n for n in aval.shape if n != 1)


def plain(value: Value) -> Value:
    """The value to which this one only adds axes of length one, or the number it repeats."""
    while value.source is not None and value.source.is_view and value.source.name in _INDEXING:
        (inner,) = value.source.inputs
        params = value.source.params
        order = params.get("broadcast_dimensions") or params.get("dimensions") or ()
        if list(order) != sorted(order) or extent(inner.aval) not in (extent(value.aval), ()):
            break
        value = inner
    return value


def prune(whole: Block) -> None:
    """Drop what no result needs, in loops and branches too."""
    feeds: dict[Value, list[Value]] = {}
    _connect(whole, feeds)
    needed, waiting = set(), bases(whole.results)
    while waiting:
        if (value := waiting.pop()) not in needed:
            needed.add(value)
            waiting += bases(feeds.get(value, ()))
    _keep(whole, needed)


def _connect(block: Block, feeds: dict[Value, list[Value]]) -> None:
    """Note for each value those on which it depends directly."""
    for operation in block.operations:
        count, inputs = operation.carried, operation.inputs
        for n, output in enumerate(operation.outputs):
            feeds[output] = inputs[count:]
            for inner in operation.blocks:
                feeds[output] += [inner.results[n], *inner.results[len(operation.outputs) :]]
                if n < count:
                    feeds[output].append(inputs[n])
                    feeds[inner.arguments[n]] = [output]
        for inner in operation.blocks:
            _connect(inner, feeds)


def _keep(block: Block, needed: set[Value]) -> None:
    block.operations = [x for x in block.operations if not needed.isdisjoint(x.outputs)]
    for operation in (x for x in block.operations if x.blocks):
        kept = [x in needed for x in operation.outputs]
        carried = kept[: operation.carried]
        operation.outputs = _among(operation.outputs, kept)
        operation.inputs, operation.carried = _among(operation.inputs, carried), sum(carried)
        for inner in operation.blocks:
            inner.arguments = _among(inner.arguments, carried)
            inner.results = _among(inner.results, kept)
            _keep(inner, needed)


def _among(values: list[Value], kept: list[bool]) -> list[Value]:
    return [x for n, x in enumerate(values) if n >= len(kept) or kept[n]]
