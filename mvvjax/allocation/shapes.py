"""The shapes of an allocation's arrays: P (user, view) pairs, the n views that they use, and S states.

The states are last, where XLA vectorises them.
"""

from typing import TypeAlias

from jaxtyping import Bool, Float, Integer

from mvvjax.model.shapes import NumPyOrJax

PerPair: TypeAlias = Float[NumPyOrJax, " P"]
IndexPerPair: TypeAlias = Integer[NumPyOrJax, " P"]
PairMask: TypeAlias = Bool[NumPyOrJax, " P"]
PerSent: TypeAlias = Float[NumPyOrJax, " n"]
IndexPerSent: TypeAlias = Integer[NumPyOrJax, " n"]
PairByState: TypeAlias = Float[NumPyOrJax, "P S"]
UserByState: TypeAlias = Float[NumPyOrJax, "K S"]
SentByState: TypeAlias = Float[NumPyOrJax, "n S"]
SentByPair: TypeAlias = Float[NumPyOrJax, "n P"]
PairByPair: TypeAlias = Float[NumPyOrJax, "P P"]
# An energy, a barrier weight and a gap for each step.
StepRows: TypeAlias = Float[NumPyOrJax, "steps 3"]
