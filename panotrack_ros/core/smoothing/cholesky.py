"""Dense solves. NumPy has no triangular ones, SciPy's cost half a second to import, and the threads of both spin."""

import math

import numpy as np

from ..numeric.compiled import Array, kernel, long_lean_kernel


def cholesky(matrix: Array, damping: Array) -> Array | None:
    """The lower factor of a lower triangle plus a diagonal, or None if that is not finite and positive definite."""
    factor = np.empty_like(matrix)
    # Fast arithmetic may drop the kernel's test for NaN. Any NaN reaches the last entry, where Python can see it.
    return factor if factorise(matrix, damping, factor) and math.isfinite(factor[-1, -1]) else None


@long_lean_kernel
def factorise(matrix: Array, damping: Array, factor: Array) -> bool:
    """The lower Cholesky factor of a lower triangle plus a diagonal. Returns whether that is positive definite."""
    size = len(matrix)
    for first in range(0, size, 4):  # four rows at a time, which share each row that they read
        a = factor[first]
        b = factor[min(first + 1, size - 1)]
        c = factor[min(first + 2, size - 1)]
        d = factor[min(first + 3, size - 1)]
        for j in range(first):
            other = factor[j]
            sa = sb = sc = sd = 0.0
            for k in range(j):
                sa = sa + a[k] * other[k]
                sb = sb + b[k] * other[k]
                sc = sc + c[k] * other[k]
                sd = sd + d[k] * other[k]
            for offset, found in enumerate((sa, sb, sc, sd)):
                if first + offset < size:
                    factor[first + offset, j] = (matrix[first + offset, j] - found) / other[j]
        for i in range(first, min(first + 4, size)):
            for j in range(first, i + 1):
                rest = matrix[i, j] + (damping[i] if i == j else 0.0)
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                if i == j and not 0 < rest < 1e300:
                    return False
                factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    return True


@kernel
def solve(factor: Array, right: Array) -> Array:
    out = np.empty(len(right))
    for i in range(len(out)):
        rest = right[i]
        for k in range(i):
            rest -= factor[i, k] * out[k]
        out[i] = rest / factor[i, i]
    for i in range(len(out) - 1, -1, -1):
        out[i] = value = out[i] / factor[i, i]
        for k in range(i):
            out[k] -= value * factor[i, k]
    return out


@kernel
def inverse_columns(factor: Array, wanted: Array) -> Array:
    """Columns of the factor's inverse, for rising indices. Their products are the entries of the matrix's inverse."""
    first = wanted[0]
    out = np.zeros((len(factor) - first, len(wanted)))
    count = 0
    for i in range(len(out)):
        row = out[i]
        weights = factor[first + i, first:]
        if count < len(wanted) and wanted[count] == first + i:
            row[count] = 1.0
            count = count + 1
        for k in range(0, i - 1, 2):
            a = weights[k]
            b = weights[k + 1]
            one = out[k]
            two = out[k + 1]
            for j in range(count):
                row[j] -= a * one[j] + b * two[j]
        last = weights[i - 1] if i % 2 else 0.0
        one = out[i - 1]
        for j in range(count):
            row[j] = (row[j] - last * one[j]) / weights[i]
    return out
