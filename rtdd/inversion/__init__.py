"""The double-difference system, its weights and solvers, and the loop that relocates with them."""
