"""Readers of recordings, one module for each format. `formats` recognises them."""
