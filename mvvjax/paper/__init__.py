"""The paper's figures, and the sweep files that they are drawn from."""
