"""Dropping from a graph what no result needs, in its loops and branches too."""

from jaxosc.compiler.fusion.graph import Block, Value, bases


def prune(whole: Block) -> None:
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
