"""The back end: frames into the smoother, places, and redrawn maps."""
