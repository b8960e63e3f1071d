"""The array types that kernels take. Each is C-contiguous, and tells its number of axes."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = Annotated[NDArray[np.float64], 1]
Matrix: TypeAlias = Annotated[NDArray[np.float64], 2]
Integers: TypeAlias = Annotated[NDArray[np.int64], 1]
Flags: TypeAlias = Annotated[NDArray[np.bool_], 1]
# Unsigned, so that a gather needs no test for a negative index.
Indices: TypeAlias = Annotated[NDArray[np.uint32], 1]
