"""From the checked stream to packets of the events that show the room."""
