"""The panorama: its update on a CPU or a GPU, its pictures and its saved form."""
