"""Names for array types. `Floats`, the usual one, is in `beatfold.recording`."""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex64]

Band = tuple[float, float]  # the low and the high corner, in Hz
