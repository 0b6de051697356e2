"""From packets to orientations: starting, following and relocalising."""
