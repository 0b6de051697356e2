"""The smoother: its state, the factors of its cost, and its solver."""
