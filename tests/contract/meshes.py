"""Trace for a mesh of devices that need not exist."""

import jax
from jax.extend import core
from jax.sharding import AbstractMesh, AxisType, NamedSharding

#: Nothing is split over the second axis, so no result may vary over it.
MESH = AbstractMesh((2, 2), ("batch", "spare"), (AxisType.Explicit,) * 2)


def on_mesh(array, spec):
    return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=NamedSharding(MESH, spec))


def sums_over_devices(jaxpr):
    return any(step.primitive.name.startswith("psum") for step in jaxpr.eqns) or any(
        map(sums_over_devices, core.subjaxprs(jaxpr))
    )
