"""Readers of calibrations, one module for each format. `formats` recognises them."""
