from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Label: TypeAlias = int | str
Columns: TypeAlias = dict[str, NDArray[Any]]
Progress: TypeAlias = Callable[[float], None]
