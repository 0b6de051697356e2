"""Saved maps, and the search for the camera's place in a map."""
