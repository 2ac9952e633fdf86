"""Meshes that Gmsh and Netgen wrote, and descriptions of a mesh that ignore its numbering."""

import gzip
from collections import defaultdict
from pathlib import Path, PurePath

import numpy as np
import pytest

from hmmflow.errors import InputError
from hmmflow.readers.mesh.read import parse_mesh, read_mesh

FILES = Path(__file__).parent / "files"
NUMBERS = {"entrée": "1", "outlet": "2", "walls": "3"}
"""For the formats that have no names."""


def sample(name):
    return gzip.decompress((FILES / f"{name}.gz").read_bytes())


def elements(content, name):
    """Each element's dimension, groups and node positions, (nodes, 3)."""
    file = parse_mesh(content, PurePath(name))
    points = dict(zip(file.node_tags, file.coordinates, strict=True))
    for block in file.blocks:
        names = [file.names[block.type.dimension, group] for group in block.groups]
        for row in block.nodes:
            yield block.type, names, np.array([points[tag] for tag in row])


def groups(content, name, dimension):
    """The centres of the elements of this dimension, by group."""
    found = defaultdict(set)
    for kind, names, points in elements(content, name):
        for each in names if kind.dimension == dimension else ():
            found[each].add(tuple(points[: kind.corners].mean(axis=0).round(5).tolist()))
    return dict(found)


def contents(text, name):
    """Every element with its groups and the positions of all its nodes, in no order."""
    content = text if isinstance(text, bytes) else text.encode()
    return {
        (kind.shape, group, *points.ravel().tolist())
        for kind, names, points in elements(content, name)
        for group in names
    }


def refusal(text, name):
    """What is wrong with this file, in the words of its error."""
    with pytest.raises(InputError) as caught:
        read_mesh(text if isinstance(text, bytes) else text.encode(), name)
    assert caught.value.file == name and caught.value.remedy
    return caught.value.problem


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)
