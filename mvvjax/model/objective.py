"""What a solve optimises."""

from enum import StrEnum


class Objective(StrEnum):
    ENERGY = "energy"  # the least weighted energy, within each user's distance: the paper's Problem 1
    UTILITY = "utility"  # the most quality, within the server's and the users' budgets: its Problem 8


OBJECTIVES = tuple(objective.value for objective in Objective)
