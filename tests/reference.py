"""The method in plain NumPy and SciPy, one replica at a time. It shares no code with hpc_qpv."""

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import least_squares


def philox(counter, key):
    """Philox4x32-10 on Python integers."""
    (a, b, c, d), (low, high) = counter, key
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = second >> 32 ^ b ^ low, second % 2**32, first >> 32 ^ d ^ high, first % 2**32
        low, high = (low + 0x9E3779B9) % 2**32, (high + 0xBB67AE85) % 2**32
    return [a, b, c, d]


def words(key, replica, purpose, count):
    high, low = divmod(replica, 2**32)
    blocks = (
        philox((step, purpose, low, high), divmod(key, 2**32)[::-1])
        for step in range(count // 4 + 1)
    )
    return [word for block in blocks for word in block][:count]


def prior_noise(key, replica, count):
    word = np.reshape(words(key, replica, 0x40000000, 4 * count), (count, 4)) / 2**32
    radial = word[:, 0] + (word[:, 1] + 0.5 / 2**32) / 2**32
    return np.sqrt(-2 * np.log(radial)) * np.cos(2 * np.pi * word[:, 2])


def all_blocks(scheme, chains, block):
    """The rows of each block that the scheme can draw."""
    blocks, offset = [], 0
    for length in chains:
        starts = {
            "nonoverlapping": range(0, length, block),
            "moving": range(length - block + 1),
            "circular": range(length),
        }[scheme]
        blocks += [[offset + (start + k) % length for k in range(block)] for start in starts]
        offset += length
    return np.array(blocks)


def drawn_rows(key, replica, scheme, chains, block, ensemble=0):
    count = sum(chains)
    if scheme != "stationary":
        blocks = all_blocks(scheme, chains, block)
        drawn = words(key, replica, ensemble, count // block)
        return np.concatenate([blocks[word * len(blocks) >> 32] for word in drawn])
    following, rows = all_blocks("circular", chains, 2)[:, 1], []
    for start, restart in np.reshape(words(key, replica, ensemble, 2 * count), (-1, 2)).tolist():
        goes_on = rows and restart >= round(2**32 / block)
        rows.append(following[rows[-1]] if goes_on else start * count >> 32)
    return np.array(rows)


def expected_mean(samples, scheme, chains, block):
    rows = all_blocks(scheme, chains, block).ravel() if scheme == "moving" else slice(None)
    return samples[rows].mean(axis=0)


def ledoit_wolf(deviations):
    z = deviations / deviations.std(axis=0)
    correlation = z.T @ z / len(z)
    noise = sum(np.sum((np.outer(row, row) - correlation) ** 2) for row in z) / len(z) ** 2
    distance = np.sum((correlation - np.eye(z.shape[1])) ** 2)
    return min(noise, distance) / distance


def whitener(samples, kind="correlated", threshold=None, drop=None, weight=None, groups=None):
    """W of q² = |W r|², for one ensemble's samples."""
    count, size = samples.shape
    deviations = samples - samples.mean(axis=0)
    scaled = deviations / np.sqrt(count * (count - 1))
    sigma = np.linalg.norm(scaled, axis=0)
    correlation = (scaled / sigma).T @ (scaled / sigma)
    values, vectors = np.linalg.eigh(correlation)
    if kind == "correlated":  # QR does not square the condition number
        return solve_triangular(np.linalg.qr(scaled, mode="r").T, np.eye(size), lower=True)
    if kind == "block_diagonal":
        return block_diag(*(whitener(part) for part in np.split(samples, groups, axis=1)))
    if kind == "fixed":
        return np.asarray(weight)
    if kind == "cutoff":
        _, singular, modes = np.linalg.svd(scaled, full_matrices=False)
        kept = slice(size - drop) if drop else singular**2 > threshold
        return modes[kept] / singular[kept, None]
    if kind == "uncorrelated":
        treated = np.eye(size)
    elif kind == "mcm":
        kept = np.arange(size) >= drop if drop else values > threshold
        treated = vectors[:, kept] * values[kept] @ vectors[:, kept].T
        np.fill_diagonal(treated, 1.0)
    elif kind == "svdcut":
        treated = vectors * np.maximum(values, threshold * values[-1]) @ vectors.T
    else:
        share = ledoit_wolf(deviations) if weight == "ledoit_wolf" else weight
        treated = (1 - share) * correlation + share * np.eye(size)
    return np.linalg.inv(np.linalg.cholesky(treated)) / sigma


def fit(mean, weights, model, start, bounds=None):
    """The parameters and q². Derivatives by complex steps are exact to rounding."""
    start = np.asarray(start, float)

    def jacobian(values):
        steps = np.diag(1e-30 * np.abs(start))
        return -weights @ np.transpose([model(values + 1j * h).imag / h.sum() for h in steps])

    found = least_squares(
        lambda values: weights @ (mean - model(values)),
        start,
        jacobian,
        **({"method": "lm"} if bounds is None else {"bounds": bounds}),
        x_scale="jac",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=20_000,
    )
    return found.x, 2 * found.cost


def null_q2(samples, model, start, replicas, centre=None, frozen=False, bounds=None, **covariance):
    """The original's parameters and q², and q² for each list of rows in `replicas`."""
    weights = whitener(samples, **covariance)
    values, q2 = fit(samples.mean(axis=0), weights, model, start, bounds)
    shift = model(values) - (samples.mean(axis=0) if centre is None else centre)
    null = [
        fit(
            samples[rows].mean(axis=0) + shift,
            weights if frozen else whitener(samples[rows], **covariance),
            model,
            values,
            bounds,
        )[1]
        for rows in replicas
    ]
    return values, q2, np.array(null)
