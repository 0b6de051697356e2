"""Patches of edges that are followed from frame to frame, and what they say about one frame's pose."""
