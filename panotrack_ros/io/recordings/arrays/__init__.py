"""Readers of the containers that hold named arrays: HDF5, NumPy and MATLAB."""
