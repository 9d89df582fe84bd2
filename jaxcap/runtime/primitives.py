"""A linear map as one JAX primitive, with its own transpose and a form for each kind of device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def linear_primitive(
    name: str,
    *,
    on_cpu: Callable[..., Array],
    elsewhere: Callable[..., Array],
    batch: Callable[..., tuple[Array, int]],
) -> Callable[..., Array]:
    """A function `(*constants, values, transposed)` that is linear in `values` and keeps its shape.

    Its derivatives of any order are the map itself and its transpose. The constants have none.

    Args:
        on_cpu, elsewhere: The two forms, with that signature.
        batch: JAX's batching rule, `(operands, axes, transposed)`. It may call the function.
    """
    primitive = Primitive(name)

    @partial(jax.jit, static_argnames="transposed")
    def compiled(*operands: Array, transposed: bool) -> Array:
        return primitive.bind(*operands, transposed=transposed)

    def run(*operands: Array, transposed: bool) -> Array:
        with jax.disable_jit(False):
            return compiled(*operands, transposed=transposed)

    def differentiate(operands: Any, tangents: Any, *, transposed: bool) -> tuple[Array, Array]:
        apply = partial(primitive.bind, *operands[:-1], transposed=transposed)
        return apply(operands[-1]), apply(ad.instantiate_zeros(tangents[-1]))

    def transpose(cotangent: Any, *operands: Any, transposed: bool) -> list[Array | None]:
        constants, cotangent = operands[:-1], ad.instantiate_zeros(cotangent)
        pulled = primitive.bind(*constants, cotangent, transposed=not transposed)
        return [*[None] * len(constants), pulled]

    primitive.def_impl(run)
    primitive.def_abstract_eval(lambda *operands, transposed: operands[-1])
    ad.primitive_jvps[primitive] = differentiate
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = batch
    for form, platform in ((elsewhere, None), (on_cpu, "cpu")):
        mlir.register_lowering(primitive, mlir.lower_fun(form, multiple_results=False), platform)
    return primitive.bind
