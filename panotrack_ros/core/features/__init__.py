"""Event images and patches: from a clip of events to observations of landmarks."""
