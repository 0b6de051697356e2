"""Solves a whole run at its end, and draws its maps again."""
