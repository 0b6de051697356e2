"""The attitude filter, and the compiled step that takes each packet from events to a pose."""
