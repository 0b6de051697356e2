"""The panorama in grey levels, fitted to the successive events of each pixel."""
