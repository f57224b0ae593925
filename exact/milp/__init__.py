"""Integer programs, the model of feasible flows, and their solver."""
