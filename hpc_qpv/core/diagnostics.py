"""The errors that end a command, and the warnings that travel with a result."""

import os
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto
from pathlib import Path

DEBUG_VARIABLE = "HPC_QPV_DEBUG"
MAX_LISTED = 24

SettingPath = tuple[str | int, ...]


class QpvError(Exception):
    """An error that the user can act on: shown as one message, with no traceback.

    `setting` is the path of the input key at fault, such as ("fit", "pion", "range"). The code
    that read the input turns it into a file and a line, so other layers need not know either.
    """

    exit_status = 1

    def __init__(self, message: str, setting: SettingPath = ()) -> None:
        super().__init__(message)
        self.setting = setting


class InputError(QpvError):
    """The settings, the data or the output path cannot be used."""

    exit_status = 2


class FitError(QpvError):
    """No result can be trusted: the fit failed or the covariance is singular."""

    exit_status = 3


class Stopped(QpvError):
    """The work stopped early and was saved; the same command resumes it."""

    exit_status = 75


class Stalled(Stopped):
    """It stopped before there was anything new to save. Give it more time; do not requeue it."""

    exit_status = 76

    @classmethod
    def after(cls, reason: object, doing: str) -> "Stalled":
        return cls(
            f"{reason} {doing}, so there is nothing new to save. Any earlier work is kept. "
            "If the time limit stopped it, raise that limit, or it will stop here again."
        )


def listing(names: Iterable[object], most: int = MAX_LISTED) -> str:
    """The names separated by commas, cut short where there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unexpected(error: BaseException, where: str = "") -> QpvError:
    """A fault of the program or of the machine, as one message that can travel between ranks."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    message = (
        f"Unexpected {type(error).__name__}{where}, in {place.name} "
        f"({Path(place.filename).name}:{place.lineno}): {error}"
    )
    if os.environ.get(DEBUG_VARIABLE, "0") in ("", "0"):
        message += f" [{DEBUG_VARIABLE}=1 shows more]"
    else:
        message += "\n" + "".join(traceback.format_exception(error)).rstrip()
    wrapped = QpvError(message)
    wrapped.__cause__ = error
    return wrapped


@contextmanager
def quiet_numpy() -> Iterator[None]:
    """Keep NumPy's own warnings from the user. A result that is not finite gets one of ours."""
    import numpy as np

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", category=RuntimeWarning, module=r"(hpc_qpv|numpy|scipy)\b"
        )
        yield


class Effect(Flag):
    """What a warning does to its result."""

    NONE = 0
    WITHHOLDS_VERDICT = auto()
    AFFECTS_VALUES = auto()
    UNLESS_CALIBRATED = auto()
    UNLESS_FIT_IS_GOOD = auto()


# The first two releases stored only the code of a warning, so its effect is kept by code.
_CODES_BY_EFFECT = {
    Effect.WITHHOLDS_VERDICT | Effect.AFFECTS_VALUES: (
        "exceptional_configurations few_effective_samples maybe_transposed skewed_data"
    ),
    Effect.WITHHOLDS_VERDICT: "few_bootstrap_means",
    Effect.WITHHOLDS_VERDICT | Effect.AFFECTS_VALUES | Effect.UNLESS_CALIBRATED: (
        "block_too_short chain_too_short"
    ),
    # Resampled rows read as measurements would inflate q² many times, so a good fit rules them out.
    Effect.WITHHOLDS_VERDICT | Effect.AFFECTS_VALUES | Effect.UNLESS_FIT_IS_GOOD: "maybe_resampled",
    Effect.AFFECTS_VALUES: (
        "configurations_excluded correlation_unknown ensembles_merged error_replicas_failed "
        "external_errors_ignored far_from_prior fit_off_the_data fold_asymmetric gamma_window_open "
        "heavy_tailed_errors ill_conditioned matrix_asymmetric maybe_cut_off maybe_one_jackknife "
        "maybe_several other_minimum paired_by_position parameter_at_bound prior_weight "
        "repeated_samples result_not_linear weak_parameters"
    ),
}
_EFFECTS = {code: effect for effect, codes in _CODES_BY_EFFECT.items() for code in codes.split()}


def usual_effect(code: str) -> Effect:
    return _EFFECTS.get(code, Effect.NONE)


@dataclass(frozen=True)
class Notice:
    """One entry of a summary's `warnings`. Programs match on `code`, so a code never changes.

    An effect that is not given is the usual one of the code.
    """

    code: str
    message: str
    _: KW_ONLY
    withholds_verdict: bool | None = None
    affects_values: bool | None = None
    """Whether a value or its error may be wrong. Either effect passes to later results."""
    origin: str | None = None
    """The earlier result that it was passed on from."""
    quantities: tuple[str, ...] = ()
    """The parameters and functions that it concerns; empty where it concerns the whole result."""

    def __post_init__(self) -> None:
        usual = usual_effect(self.code)
        if self.withholds_verdict is None:
            object.__setattr__(self, "withholds_verdict", Effect.WITHHOLDS_VERDICT in usual)
        if self.affects_values is None:
            object.__setattr__(self, "affects_values", Effect.AFFECTS_VALUES in usual)
