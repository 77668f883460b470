"""The shapes of arrays, as jaxtyping annotations. The tests check them; at run time they cost nothing.

The axes are the paper's: K users, N views on the grid, and S joint channel states. An allocation works on P used
(user, view) pairs and the n views that they use. Its states are last, where XLA vectorises them.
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
UserMask: TypeAlias = Bool[NumPyOrJax, " K"]
IndexPerUser: TypeAlias = Integer[NumPyOrJax, " K"]
PerView: TypeAlias = Float[NumPyOrJax, " N"]
OneOrPerView: TypeAlias = Float[NumPyOrJax, ""] | Float[NumPyOrJax, " N"]
ViewMask: TypeAlias = Bool[NumPyOrJax, " N"]
PerState: TypeAlias = Float[NumPyOrJax, " S"]
ViewByView: TypeAlias = Float[NumPyOrJax, "N N"]
ViewByViewMask: TypeAlias = Bool[NumPyOrJax, "N N"]
UserByView: TypeAlias = Float[NumPyOrJax, "K N"]
UserByViewMask: TypeAlias = Bool[NumPyOrJax, "K N"]
StateByUser: TypeAlias = Float[NumPyOrJax, "S K"]
StateByView: TypeAlias = Float[NumPyOrJax, "S N"]

# One selection or many, and a value for each.
Selections: TypeAlias = Float[NumPyOrJax, "*batch K N"]
PerSelection: TypeAlias = Float[NumPyOrJax, "*batch"]

PerPair: TypeAlias = Float[NumPyOrJax, " P"]
IndexPerPair: TypeAlias = Integer[NumPyOrJax, " P"]
PairMask: TypeAlias = Bool[NumPyOrJax, " P"]
PerSent: TypeAlias = Float[NumPyOrJax, " n"]
IndexPerSent: TypeAlias = Integer[NumPyOrJax, " n"]
PairByState: TypeAlias = Float[NumPyOrJax, "P S"]
UserByState: TypeAlias = Float[NumPyOrJax, "K S"]
# For each user, or for each view's weakest.
ByListener: TypeAlias = Float[NumPyOrJax, "listeners S"]
SentByState: TypeAlias = Float[NumPyOrJax, "n S"]
SentByPair: TypeAlias = Float[NumPyOrJax, "n P"]
PairByPair: TypeAlias = Float[NumPyOrJax, "P P"]
# An energy, a barrier weight and a gap for each step.
StepRows: TypeAlias = Float[NumPyOrJax, "steps 3"]
