"""How much each past sample counts at a new context."""

from regret.robust.weights.base import EqualWeights, Weights, fit_weights
from regret.robust.weights.distances import KernelWeights, NearestNeighborWeights
from regret.robust.weights.trees import ForestWeights, TreeWeights

__all__ = [
    "EqualWeights",
    "ForestWeights",
    "KernelWeights",
    "NearestNeighborWeights",
    "TreeWeights",
    "Weights",
    "fit_weights",
]
