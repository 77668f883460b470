"""Lower bounds on the energy that need no allocation."""
