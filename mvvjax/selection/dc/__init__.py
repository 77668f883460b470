"""The paper's difference-of-convex (DC) heuristic, as compiled code."""
