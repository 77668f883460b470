"""What the solvers need of JAX itself: precision, batching, compilation, and waiting. It knows no radio."""
