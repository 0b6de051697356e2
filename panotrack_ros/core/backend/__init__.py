"""The back end: event images into the smoother, places, and redrawn maps."""
