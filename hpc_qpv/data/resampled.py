"""Rows that are not measurements: jackknife samples are undone, and suspects are reported.

Fitting resampled means as if they were measurements makes the errors too small by a factor of
about N (jackknife) or √R (bootstrap), and nothing later would show it.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.order import Chain

TELLING_NAME = re.compile(r"jack(?!son)|(?<!re)boot|resampl|(?<![a-z])jk[nf]?(?![a-z])", re.I)
TELLING_REMARK = re.compile(r"jack-?knife|bootstrap|resampl|(?<![a-z])n_?(boot|jack)", re.I)
HINTING_NAME = re.compile(r"(?<![A-Za-z])(bs|BS|[Mm]eans)(?![a-z])")
"""Names that suggest resamples. They count only if the rows scatter little, since bs is also a
meson, and means may be over sources."""
QUIET = 0.008
"""A decaying correlator scatters by more than this between configurations, at some time."""
FAR_CENTRE = 1.0
"""A centre this many standard deviations from the rows' mean is too far off to be a bias."""
MIN_ROWS = 8
EXAMINED_VALUES = 10**6
REMEDY = (
    "Set resampled: bootstrap for bootstrap means, resampled: jackknife for delete-one means, or "
    "resampled: false for measurements"
)


def undo_jackknife(chain: Chain) -> tuple[Chain, list[Notice]]:
    """x_i = mean − (N − 1)(J_i − mean), exact for delete-one means J_i of primary data."""
    _refuse_means_and_errors(chain)
    notices = []
    row = _row_of_means(_standardised(chain.samples))
    if row is not None:
        numbers = None if chain.numbers is None else np.delete(chain.numbers, row)
        chain = replace(chain, samples=np.delete(chain.samples, row, axis=0), numbers=numbers)
        message = f"the {'last' if row else 'first'} row is the mean of the others and is left out."
        notices.append(Notice("mean_row_dropped", message))
    with np.errstate(all="ignore"):
        mean = chain.samples.mean(axis=0)
        samples = mean - (len(chain.samples) - 1) * (chain.samples - mean)
    return replace(chain, samples=samples), notices


def check_separate(one: Chain, other: Chain) -> list[Notice]:
    """Check that two chains of jackknife samples are not parts of one set.

    If they are, their means differ by only 1/N of a standard error, and the errors are too small.
    """
    deviations = _standardised(np.concatenate([one.samples, other.samples]))
    parts = np.split(deviations, [len(one.samples)])
    fewest = min(map(len, parts))
    if fewest < MIN_ROWS or not deviations.size:
        return []
    difference = parts[0].mean(axis=0) - parts[1].mean(axis=0)
    distance = float(np.sqrt(np.mean(difference**2) / sum(1 / len(part) for part in parts)))
    chance = distance ** _independent(deviations)
    if distance > 5 / fewest or chance > 0.02:
        return []
    message = (
        f"the means of the first two chains differ by only {distance:.1g} standard errors, as in "
        "one set of jackknife samples that was split, whose errors would come out too small. "
        "Give such a set as one file or array"
    )
    if chance < 1e-5:
        raise InputError(f"{one.origin}: {message}", ("resampled",))
    return [Notice("maybe_one_jackknife", f"{message}.")]


def check_measurements(chain: Chain, name: str) -> list[Notice]:
    """`name` is that of the file and the key, which often names resamples."""
    deviations = _standardised(chain.samples)
    row = _row_of_means(deviations)
    if row is not None:
        raise InputError(
            f"{chain.origin}: the {'last' if row else 'first'} row is the mean of the others, as "
            f"in a file of jackknife or bootstrap samples. Remove a row of means. {REMEDY}"
        )
    _refuse_means_and_errors(chain)
    scatter = _relative_scatter(chain.samples)
    if TELLING_NAME.search(name) or (HINTING_NAME.search(name) and np.median(scatter) < QUIET):
        sign = "its name suggests"
    elif remark := TELLING_REMARK.search(chain.remarks):
        sign = f"the file says {remark[0]!r}, which suggests"
    elif _starts_with_central_value(chain.samples):
        return [_suspicion("its first row lies at the centre of the others, which suggests", True)]
    elif scatter.max() < QUIET and _decays(chain.samples):
        sign = f"its rows differ by at most {scatter.max():.2%} at every time, which suggests"
    else:
        return []
    return [_suspicion(sign)]


def _refuse_means_and_errors(chain: Chain) -> None:
    """A row of errors hides the row of means before it, by moving the mean of all."""
    if len(chain.samples) <= MIN_ROWS:
        return
    for end, means, errors in (("first", 0, 1), ("last", -1, -1)):
        without = _standardised(np.delete(chain.samples, errors, axis=0))
        if _row_of_means(without) != means:
            continue
        # The mean of all the other rows is nearly that of all but one, too.
        with_errors = _standardised(chain.samples)[means + min(errors, 0)]
        if 2 * np.abs(without[means]).max() < np.abs(with_errors).max():
            raise InputError(
                f"{chain.origin}: the {end} two rows seem to be the mean of the others and its "
                "error; remove them, or set resampled: false if they are measurements"
            )


def _scaled(samples: Floats) -> Floats:
    """The finite columns that vary, each scaled to at most 1; of much data, only some."""
    n_columns = max(EXAMINED_VALUES // len(samples), 8)
    samples = samples[:, :: max(samples.shape[1] // n_columns, 1)]
    finite = samples[:, np.isfinite(samples).all(axis=0)]
    varying = finite[:, (finite != finite[0]).any(axis=0)]
    return varying / np.abs(varying).max(axis=0)


def _standardised(samples: Floats) -> Floats:
    scaled = _scaled(samples)
    scaled -= scaled.mean(axis=0)
    return scaled / scaled.std(axis=0)


def _row_of_means(deviations: Floats) -> int | None:
    """The first or the last row, if it is at the mean more closely than chance allows."""
    count, width = deviations.shape
    if count < MIN_ROWS or width < 3:
        return None
    for row in (0, -1):
        # Chance brings one column within 0.02 σ too often, but not three independent ones.
        distance = np.abs(deviations[row]).max()
        if distance < 1e-7 or (distance < 0.02 and distance ** _independent(deviations) < 1e-8):
            return row
    return None


def _independent(deviations: Floats) -> int:
    """The number of directions in which the rows scatter by at least a third of a σ."""
    part = deviations[:2000, :64]
    return int((np.linalg.eigvalsh(part.T @ part / len(part)) > 0.1).sum())


def _chance_of_first_row(deviations: Floats) -> float:
    """The chance that a measurement lies as near the mean as the first row does.

    It is 1 unless the row is as near as a central value, which R bootstrap means miss by σ/√R in
    every direction. Strongly correlated times are near the mean together, so they count as one.
    """
    count, part = len(deviations), deviations[:, :: max(deviations.shape[1] // 16, 1)]
    if count < 100 or not part.size:
        return 1.0
    variances, axes = np.linalg.eigh(part.T @ part / count)
    kept = variances > 0.01
    squares = (part[0] @ axes[:, kept]) ** 2 / variances[kept]
    if squares.mean() > 3**2 / count:
        return 1.0
    half = len(squares) / 2  # the leading term of χ²'s distribution function
    return float((squares.sum() / 2) ** half / math.gamma(half + 1))


def _starts_with_central_value(samples: Floats) -> bool:
    """Whether the first row is a central value, where there are too few columns for a test.

    The signs are a round number of rows after it, which scatter as little as means do.
    """
    chance = _chance_of_first_row(_standardised(samples))
    is_round = len(samples) % 50 == 1
    return chance < 1e-4 or (chance < 1 and is_round and _scaled(samples).std(axis=0).max() < 0.05)


def check_together(columns: Mapping[str, Floats]) -> list[Notice]:
    """Test together an ensemble's entries that have too few columns for a test of their own."""
    if (
        len(columns) < 2
        or _chance_of_first_row(_standardised(np.hstack([*columns.values()]))) > 1e-3
    ):
        return []
    notice = _suspicion("their first row lies at the centre of the others, which suggests", True)
    return [replace(notice, message=f"{listing(columns)}: {notice.message}")]


def _suspicion(sign: str, has_centre: bool = False) -> Notice:
    message = f"{sign} jackknife or bootstrap samples, whose errors would come out far too small."
    hint = " With bootstrap, centre: first_row takes that row as the central value." * has_centre
    return Notice("maybe_resampled", f"{message} {REMEDY}.{hint}")


def _relative_scatter(samples: Floats) -> Floats:
    """The relative scatter at each time; 1 if there is too little data to tell."""
    scaled = _scaled(samples)
    return scaled.std(axis=0) if len(scaled) >= 30 and scaled.shape[1] >= 8 else np.ones(1)


def _decays(samples: Floats) -> bool:
    sizes = np.abs(samples[0, np.isfinite(samples[0])])
    return bool(sizes.max() > 1.5 * sizes.min())


def undo_bootstrap(chain: Chain, given: list[float] | str | None) -> tuple[Chain, list[Notice]]:
    """Rows whose mean is the centre, with the covariance that the bootstrap means have."""
    centre = (
        None if given is None else chain.samples[0] if given == "first_row" else np.array(given)
    )
    if given == "first_row":
        chain = chain.rows(np.arange(1, len(chain.samples)))
        if len(chain.samples) < 2:
            raise InputError(
                "only one bootstrap mean follows the first row. Give all the bootstrap means",
                ("centre",),
            )
    if centre is not None and len(centre) != len(chain.times):
        counts = f"{len(centre)} numbers for the {len(chain.times)} times of {chain.origin}"
        raise InputError(f"{counts}. Give one each", ("centre",))
    with np.errstate(all="ignore"):
        mean, spread = chain.samples.mean(axis=0), chain.samples.std(axis=0)
        centre = mean if centre is None else centre
        samples = centre + np.sqrt(len(chain.samples)) * (chain.samples - mean)
        distance = np.nan_to_num(np.abs(centre - mean) / (spread + 1e-6 * np.abs(mean))).max()
    message = (
        f"its centre lies {distance:.2g} standard deviations from the mean of its bootstrap rows, "
        "so they may not belong together. Check centre, which is in the units of the file."
    )
    notices = [Notice("centre_off", message, affects_values=True)] * bool(distance > FAR_CENTRE)
    return replace(chain, samples=samples), notices
