"""The state, passed by its address. numba would pass every field of every array, which makes each call slow."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from qnet.simulation.engine.tuning.indexing import ForwardArray


class _Reference(types.Type):
    """numba's type for the address of a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    """How such an address is held in machine code."""

    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    """Gives each field of a reference the type of that field of its tuple."""

    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return ForwardArray(kind.target.types[kind.target.fields.index(name)])


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    """Emit the code that reads one field through a reference."""
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name)))


def _reference_to(context: Any, named_tuple: Any) -> Any:
    """Return the signature and the code that put a named tuple on the stack, and give its address."""

    def on_the_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(named_tuple)(named_tuple), on_the_stack


# Its fields read as the tuple's do, for as long as the caller runs.
reference_to: Any = intrinsic(_reference_to)
