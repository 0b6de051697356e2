"""The numeric ground of the kernels: compiling, vectors, records, small matrices and rotations."""
