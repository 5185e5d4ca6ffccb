"""The numbers of a flight's models by name, such as "engine.isp" or "drag.cd"."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from jaxosc.base.checks import require_choice
from jaxosc.base.module import core_ndims
from jaxosc.base.vector import Scalar
from jaxosc.forces.drag import Drag
from jaxosc.forces.eclipse import Eclipse
from jaxosc.forces.gravity_field import GravityField
from jaxosc.forces.j2 import J2
from jaxosc.forces.radiation import RadiationPressure
from jaxosc.forces.third_body import ThirdBody
from jaxosc.forces.zonal import Zonal

_LABELS = {
    J2: "j2",
    Zonal: "zonal",
    GravityField: "gravity",
    Drag: "drag",
    RadiationPressure: "radiation",
    Eclipse: "eclipse",
}


def force_labels(forces: Sequence[object]) -> list[str]:
    """Each force's name in a scenario, or "forces[n]" if it has none or shares it."""
    labels = [_label(force) for force in forces]
    return [
        str(label) if label and labels.count(label) == 1 else f"forces[{n}]"
        for n, label in enumerate(labels)
    ]


def _label(force: object) -> str | None:
    if isinstance(force, ThirdBody):
        return force.name
    return next((label for kind, label in _LABELS.items() if isinstance(force, kind)), None)


class Parameters:
    """The public numbers in a dict of models, whose "forces" go by their `force_labels`.

    Attributes:
        shapes: for each name, the shape of that number in one orbit of a batch.
    """

    def __init__(self, models: Mapping[str, PyTree]) -> None:
        paths, self._structure = jax.tree.flatten_with_path(dict(models))
        self._leaves = [leaf for _, leaf in paths]
        self._places: dict[str, int] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        labels = force_labels(models.get("forces", ()))
        for place, ndim in enumerate(core_ndims(dict(models))):
            (root, *inner), leaf = paths[place]
            head = labels[inner.pop(0).idx] if root.key == "forces" else root.key
            name = head + jax.tree_util.keystr(tuple(inner))
            if "._" in name or getattr(leaf, "dtype", np.dtype(int)).kind != "f":
                continue
            if ndim is None:  # a bare number has a value for each orbit; a user's module is shared
                ndim = leaf.ndim if inner else 0
            self._places[name], self.shapes[name] = place, leaf.shape[leaf.ndim - ndim :]

    def require(self, name: str) -> None:
        require_choice("A parameter", name, self.shapes)

    def __getitem__(self, name: str) -> Scalar:
        return self._leaves[self._places[name]]

    def replaced(self, values: Mapping[str, PyTree]) -> dict[str, PyTree]:
        """The models with other values for some of their numbers."""
        leaves = list(self._leaves)
        for name, value in values.items():
            leaves[self._places[name]] = value
        return jax.tree.unflatten(self._structure, leaves)
