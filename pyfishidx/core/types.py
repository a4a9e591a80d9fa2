"""Annotations for public signatures. The command line and R read an argument's role from them."""

import os
from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# A DataFrame, an Arrow stream, a Result or a path.
TableLike: TypeAlias = Annotated[Any, "table"]
# A Result or the path of a saved one; often a plain table as well.
ResultLike: TypeAlias = Annotated[Any, "result"]
# One column name or several.
Names: TypeAlias = Annotated[str | Sequence[str], "names"]
# A model formula: text, or a real formula in R.
Formula: TypeAlias = Annotated[str, "formula"]
FilePath: TypeAlias = Annotated[str | os.PathLike[str], "path"]
# A count, a concurrent.futures executor, a Dask client or a Dask scheduler's address.
Workers: TypeAlias = Annotated[Any, "workers"]

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
