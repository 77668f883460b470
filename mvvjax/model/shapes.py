"""The shapes of arrays, as jaxtyping annotations. The tests check them; at run time they cost nothing.

The axes are the paper's: K users, N views on the grid, and S joint channel states.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Integer

if TYPE_CHECKING:
    # The same code takes NumPy's and JAX's arrays, whose static types have no useful common supertype.
    NumPyOrJax: TypeAlias = Any
else:
    NumPyOrJax = jax.Array | np.ndarray | np.generic | float | int | bool

Scalar: TypeAlias = Float[NumPyOrJax, ""]
Count: TypeAlias = Integer[NumPyOrJax, ""]
Flag: TypeAlias = Bool[NumPyOrJax, ""]
Floats: TypeAlias = Float[NumPyOrJax, "..."]
Flags: TypeAlias = Bool[NumPyOrJax, "..."]
Indices: TypeAlias = Integer[NumPyOrJax, "..."]

PerUser: TypeAlias = Float[NumPyOrJax, " K"]
OneOrPerUser: TypeAlias = Float[NumPyOrJax, ""] | Float[NumPyOrJax, " K"]
IndexPerUser: TypeAlias = Integer[NumPyOrJax, " K"]
PerView: TypeAlias = Float[NumPyOrJax, " N"]
ViewMask: TypeAlias = Bool[NumPyOrJax, " N"]
PerState: TypeAlias = Float[NumPyOrJax, " S"]
ViewByView: TypeAlias = Float[NumPyOrJax, "N N"]
UserByView: TypeAlias = Float[NumPyOrJax, "K N"]
UserByViewMask: TypeAlias = Bool[NumPyOrJax, "K N"]
StateByUser: TypeAlias = Float[NumPyOrJax, "S K"]
StateByView: TypeAlias = Float[NumPyOrJax, "S N"]

# One selection or many, and a value for each.
Selections: TypeAlias = Float[NumPyOrJax, "*batch K N"]
PerSelection: TypeAlias = Float[NumPyOrJax, "*batch"]
