"""Sums over the coordinates of all differences between two sets of points."""

from cgof._arrays import Array, epsilon, namespace


def centre_of(points: Array) -> Array:
    """Return a point amid the others, cheaply, which one outlier cannot move."""
    xp = namespace(points)
    n = points.shape[-1]
    a, b, c = (points[..., i : i + 1] for i in (0, n // 2, n - 1))
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def _by_coordinate(x: Array) -> bool:
    # A matrix product is faster in many dimensions, but it cancels, worst in single precision.
    return bool(x.shape[-2] <= (16 if epsilon(x) > 1e-10 else 2))


def _differences(x: Array, y: Array, axis: int) -> Array:
    return x[..., axis : axis + 1, :] - y[..., axis : axis + 1, :].mT


def squared_distances(x: Array, y: Array) -> Array:
    """Return ‖x_i − y_j‖² as `(..., m, n)`, for points near the origin."""
    xp = namespace(x)
    if _by_coordinate(x):
        total = _differences(x, y, 0) ** 2
        for axis in range(1, x.shape[-2]):
            total = total + _differences(x, y, axis) ** 2
        return total
    norms = xp.sum(x * x, axis=-2, keepdims=True) + xp.sum(y * y, axis=-2, keepdims=True).mT
    total = norms - (2 * y).mT @ x
    return xp.where(total <= 8 * epsilon(x) * norms, xp.zeros_like(total[..., :1, :1]), total)


def paired_differences(x: Array, y: Array, at_x: Array, at_y: Array) -> Array:
    """Return (x_i − y_j)·(a_i − b_j) as `(..., m, n)`, for vectors a at `x` and b at `y`."""
    xp = namespace(x)
    if _by_coordinate(x):
        axes = range(x.shape[-2])
        return sum(_differences(x, y, a) * _differences(at_x, at_y, a) for a in axes)
    own = xp.sum(x * at_x, axis=-2, keepdims=True) + xp.sum(y * at_y, axis=-2, keepdims=True).mT
    return own - at_y.mT @ x - y.mT @ at_x


def safe_sqrt(squared: Array) -> Array:
    """Return the square root, with a zero gradient at zero where it would be NaN."""
    xp = namespace(squared)
    zero = xp.astype(squared == 0, squared.dtype)
    return xp.sqrt(squared + zero) - zero


def safe_inverse(array: Array) -> Array:
    """Return 1 / array, and zero at zero."""
    zero = namespace(array).astype(array == 0, array.dtype)
    return 1 / (array + zero) - zero
