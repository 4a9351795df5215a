"""Names for the array types that cross every module."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Vector = tuple[float, float, float]

# Frames carry raw array bytes, so their byte order is fixed whatever the host's is.
WIRE_FLOAT = np.dtype("<f8")
WIRE_ID = np.dtype("<i4")
