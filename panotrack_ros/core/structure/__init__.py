"""The slow tier: from patches of edges to position, depth, the lens and closed loops."""
