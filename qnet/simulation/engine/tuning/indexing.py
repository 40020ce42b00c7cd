"""Arrays whose indices never count from the end. numba's test for one that does is up to a sixth of the run time."""

import operator
from functools import partial
from typing import Any

from numba import types
from numba.extending import lower_builtin, models, register_model


class ForwardArray(types.Array):
    """numba's type for an array that is never indexed by a negative number."""

    def __init__(self, array: Any) -> None:
        super().__init__(array.dtype, array.ndim, array.layout, name=f"Forward({array})")
        self.array = array


def _index_unsigned(operation: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the code that reads or writes an element, with the index taken as unsigned."""
    array, signed, *value = signature.args
    unsigned = types.uintp if isinstance(signed, types.Integer) else types.UniTuple(types.uintp, len(signed))
    index = context.cast(builder, arguments[1], signed, unsigned)
    usual = context.get_function(operation, signature.return_type(array.array, unsigned, *value))
    return usual(builder, [arguments[0], index, *arguments[2:]])


register_model(ForwardArray)(models.ArrayModel)
for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, ForwardArray, _index)(partial(_index_unsigned, operator.getitem))
    lower_builtin(operator.setitem, ForwardArray, _index, types.Any)(partial(_index_unsigned, operator.setitem))
