"""A model, mild priors and a scan for one correlator.

No rule picks a range whose error can be trusted, so the scan averages over ranges and states. The
trial fits here only find the form of the model, the scale of the priors and the starts to try.
"""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpc_qpv.analyses.first_input import shape
from hpc_qpv.analyses.first_input.trials import Model, Trial, Trials
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.correlator import Correlator

MIN_SAMPLES = 10
SAMPLES_PER_POINT = 5
"""With fewer, the noise of the inverse covariance outweighs what the correlations gain."""
MAX_POINTS = 64
MAX_STARTS = 8
STATES = [1, 2, 3]

USUAL_GAP = 0.4
WIDEST_GAP = 1.0
WIDTHS = {"E0": 0.5, "A0": 1.0, "dE*": 0.7, "A*": 1.5}
"""The widths of the log priors. The trial fits, whose centres are rougher, use twice these."""

CLEAR, HINTED = 3.0, 2.0
"""The significance, in errors, from which a constant is in every fit, or in half of them."""
PRECISE = 0.05
"""An effective mass with a larger relative error looks level whatever it does."""

FLOWED_ENERGY = re.compile(r"t\W{0,2}2\W?E")
"""The name of t²E, which sets the scale t0 where it is 0.3 (Lüscher, arXiv:1006.4518)."""

NO_PLATEAU = Notice(
    "no_plateau",
    "the effective mass reaches no plateau: it still changes at the last times where it is "
    "precise. The mass then depends on the model of the excited states and on their priors, and "
    "may be off by more than its error. Vary the priors, or use a better operator or a GEVP.",
    affects_values=True,
)


@dataclass(frozen=True)
class Proposal:
    """The keys of the input, by section."""

    data: dict[str, Any]
    fit: dict[str, Any]
    covariance: str
    is_acceptable: bool = True
    parameters: dict[str, Any] = field(default_factory=dict)
    scan: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    """The functions to report if nothing is fitted. {name} stands for the entry's name."""
    facts: dict[str, str] = field(default_factory=dict)
    """By key, what the trials showed about it."""
    notices: list[Notice] = field(default_factory=list)


def propose_fit(correlator: Correlator) -> Proposal:
    """For a correlator whose source is at t = 0."""
    if (count := len(correlator.samples)) < MIN_SAMPLES:
        message = f"{count} configurations are too few to propose a fit"
        raise InputError(f"{correlator.origin}: {message}")
    correlator, symmetry = shape.folded(correlator)
    flat = _trials(correlator, symmetry, shape.sound_times(correlator))
    plateau = flat.earliest(Model({"model": "constant"}))
    # A constant that fits only the last few points does not describe the data.
    plateau = plateau if plateau and 2 * plateau.start <= len(flat.times) else None
    if plateau and _is_constant_throughout(plateau, flat):
        return _constant(flat, plateau)
    return _decaying(correlator, symmetry) or _constant(flat, plateau)


def propose_series(correlator: Correlator, name: str) -> Proposal:
    """For points with a coordinate of their own: one state if that fits, or else a function."""
    x, means = np.asarray(correlator.coordinate), correlator.samples.mean(axis=0)
    if FLOWED_ENERGY.search(name) and means[0] < 0.3 < means[-1]:
        t0 = f"solve(interp({{name}}, s) - 0.3, s, {x[0]:g}, {x[-1]:g})"
        return Proposal({}, {}, "", functions={"t0": t0})
    ends = np.abs(means[[0, -1]])
    if len(means) >= shape.MIN_FORWARD and ends[0] > 2 * ends[1] > 0:
        trials = _trials(correlator, {}, shape.sound_times(correlator))
        guess = {"A0": _rounded(means[0]), "E0": _rounded(np.log(ends[0] / ends[1]) / np.ptp(x))}
        model = Model({"model": "A0 * exp(-E0*x)"}, guess)
        if (trial := trials.earliest(model)) and 2 * trial.start < len(trials.times):
            return _from_plateau(trials, model, trial)
    return Proposal({}, {}, "", functions={"middle": f"interp({{name}}, {np.median(x):.3g})"})


def _trials(correlator: Correlator, data: dict[str, Any], times: Ints) -> Trials:
    # An odd step keeps both signs of an oscillating state.
    times = times[:: math.ceil(len(times) / MAX_POINTS) | 1]
    is_enough = len(correlator.samples) >= SAMPLES_PER_POINT * len(times)
    return Trials(correlator, data, times, "correlated" if is_enough else "uncorrelated")


def _is_constant_throughout(plateau: Trial, flat: Trials) -> bool:
    """Whether the constant describes the series, not just the noise after a decay."""
    if not shape.changes(flat.correlator):
        return True
    largest = np.nanmax(np.abs(flat.correlator.samples.mean(axis=0)))
    return bool(3 * plateau.start < len(flat.times) and abs(plateau.values["c"]) > largest / 10)


def _constant(flat: Trials, plateau: Trial | None) -> Proposal:
    model = Model({"model": "constant"})
    if plateau is None:
        facts = {"range": "no simple model fits any range"} | _covariance_fact(flat)
        return Proposal(flat.data, flat.keys(model, 0), flat.covariance, False, facts=facts)
    return _from_plateau(flat, model, plateau)


def _from_plateau(trials: Trials, model: Model, earliest: Trial) -> Proposal:
    """For a model without states, whose scan varies only the start."""
    first, last = earliest.start, (earliest.start + trials.last_start + 1) // 2
    start = min(first + bool(first), last)
    facts = {"range": f"it fits from t = {trials.times[first]} on"} | _covariance_fact(trials)
    fit, scan = trials.keys(model, start), {"t_min": _starts(trials, first, start, last)}
    return Proposal(trials.data, fit, trials.covariance, True, model.priors, scan, facts=facts)


def _decaying(correlator: Correlator, symmetry: dict[str, Any]) -> Proposal | None:
    forms = [(symmetry, "cosh" if symmetry.get("fold") == "even" else "sinh")]
    forms.append((symmetry, "exp"))  # with open boundaries there is no backward state
    if not symmetry:
        forms = [({}, "exp")]
        if shape.ends_flat(correlator):
            forms.insert(0, ({"period": 2 * int(correlator.times[-1])}, "cosh"))
    for kept in (1.0, 0.75):  # the last times may feel a boundary
        for data, name in forms:
            times = shape.forward_times(correlator, is_periodic=name != "exp")
            if len(times) > shape.MIN_FORWARD:
                times = times[times != 0]  # the source has contact terms
            times = times[: round(kept * len(times))]
            if times[2:].size and (
                proposal := _with_states(_trials(correlator, data, times), name)
            ):
                return proposal
    return None


def _with_states(trials: Trials, name: str) -> Proposal | None:
    model = _first_model(trials, name)
    if model is None:
        return None
    hint = _constant_pull(trials, model)
    if hint > (HINTED if name == "cosh" else CLEAR + 1):
        model = model.with_keys(constant=True)
    rich = trials.earliest(model) or trials.earliest(model := model.with_keys(states=3))
    if rich is None or rich.values["E0"] < 2 * rich.errors["E0"]:
        return None
    if rich.is_skewed and trials.covariance == "correlated":
        return _with_states(replace(trials, covariance="uncorrelated", is_skewed=True), name)

    model = _recentred(model, rich, trials)
    single = trials.earliest(model.with_keys(states=1), rich.start)
    if single and not single.start:
        model = _with_unseen_states(model, single, trials)
    settled = single.start if single else trials.last_start
    # Where a fit first passes, it has absorbed the next state, which still biases its mass.
    start = rich.start + max(round(0.4 * (settled - rich.start)), 1)
    if trials.covariance == "uncorrelated":  # such a fit passes with more of that state left in
        start = settled = max(settled, len(trials.times) // 4)
    start = min(start, trials.last_start)
    last = min(settled + max(settled // 2, 2), trials.last_start)
    scan: dict[str, Any] = {
        "t_min": _starts(trials, max(min(rich.start // 2, rich.start - 2), 0), start, last),
        "states": STATES,
    }
    if "constant" in model.keys and hint < CLEAR:
        scan["constant"] = [False, True]
    one = f"one from {trials.times[single.start]}" if single else "one on no range"
    facts = _covariance_fact(trials) | {
        "A*": f"excited states: {'either sign' if 'prior' in model.priors['A*'] else 'positive'}",
        "range": f"{model.keys['states']} states fit from t = {trials.times[rich.start]} on, {one}",
        "constant": f"a trial fit gives one of {hint:.1f} standard errors; check that it belongs",
    }
    notices = [NO_PLATEAU] * _lacks_plateau(trials, rich, single)
    fit = trials.keys(model, start)
    return Proposal(
        trials.data, fit, trials.covariance, True, model.priors, scan, {}, facts, notices
    )


def _first_model(trials: Trials, name: str) -> Model | None:
    """Two states, with wide priors about a rough guess. None unless the data decays."""
    correlator, times = trials.correlator, trials.times
    amplitude, energy = shape.rough_state(correlator, times)
    if not energy > 0:
        return None
    keys: dict[str, Any] = {"model": name, "states": 2, **({"sign": -1} if amplitude < 0 else {})}
    size = abs(amplitude)
    centres = {"E0": energy, "A0": size, "dE*": USUAL_GAP, "A*": size}
    priors = {key: {"log_prior": [centres[key], 2 * WIDTHS[key]]} for key in WIDTHS}
    # A sinh bends the other way by itself towards the middle.
    if shape.is_concave(correlator, times[: len(times) // 2] if name == "sinh" else times):
        priors["A*"] = {"prior": [0, 10 * size]}
    if shape.oscillates(correlator, times):
        keys["oscillating"] = 1
        priors["Eo0"] = {"log_prior": [energy + USUAL_GAP / 2, 2 * WIDTHS["E0"]]}
        priors["Ao0"] = {"prior": [0, 30 * size]}
    return Model(keys, priors)


def _constant_pull(trials: Trials, model: Model) -> float:
    """A constant with the correlator's sign, in its errors. A sinh cannot have one."""
    model = model.with_keys(constant=True)
    first = None if model.keys["model"] == "sinh" else trials.earliest(model)
    if first is None or len(trials.times) < 2 * shape.MIN_FORWARD:
        return 0.0
    # A missing state could mimic a constant.
    trial = trials.fit(model.with_keys(states=3), min(first.start + 1, trials.last_start)) or first
    return float(model.keys.get("sign", 1) * trial.values["c"] / trial.errors["c"])


def _recentred(model: Model, trial: Trial, trials: Trials) -> Model:
    """The priors that are written: narrower, about the trial's values, and rounded."""
    values = trial.values
    # The trial's gap is too wide, as it stands for all higher states. Keep its size at the start.
    gap = min(values["dE1"], math.sqrt(values["dE1"] * USUAL_GAP), WIDEST_GAP)
    excited = abs(values["A1"]) * math.exp((gap - values["dE1"]) * trials.times[trial.start])
    centres = {"E0": values["E0"], "A0": values["A0"], "dE*": gap, "A*": excited}
    priors = {key: {"log_prior": [_rounded(centres[key]), WIDTHS[key]]} for key in WIDTHS}
    if "prior" in model.priors["A*"]:
        priors["A*"] = {"prior": [0, _rounded(3 * max(excited, values["A0"]))]}
    if "Eo0" in values:
        priors["Eo0"] = {"log_prior": [_rounded(values["Eo0"]), WIDTHS["dE*"]]}
        priors["Ao0"] = {"prior": [0, _rounded(5 * max(abs(values["Ao0"]), values["A0"]))]}
    return replace(model, priors=priors)


def _with_unseen_states(model: Model, single: Trial, trials: Trials) -> Model:
    """Where one state fits all times, the others are about zero, and may be a few errors large."""
    first = shape.columns(trials.correlator, trials.times[:1])
    relative = first.std() / abs(first.mean()) / math.sqrt(len(first))
    size = single.values["A0"] * relative * math.exp(USUAL_GAP * trials.times[0])
    unseen = {"dE*": {"log_prior": [USUAL_GAP, 0.5]}, "A*": {"prior": [0, _rounded(CLEAR * size)]}}
    ground = {
        key: {"log_prior": [_rounded(single.values[key]), WIDTHS[key]]} for key in ("E0", "A0")
    }
    return replace(model, priors=model.priors | ground | unseen)


def _rounded(number: float) -> float:
    return float(f"{number:.2g}")


def _starts(trials: Trials, first: int, own: int, last: int) -> dict[str, int]:
    """A span of t_min that holds the input's own."""
    stride = math.ceil((last - first + 1) / MAX_STARTS)
    times = trials.times[first + (own - first) % stride : max(last, own) + 1 : stride].tolist()
    step = {"step": times[1] - times[0]} if times[1:] and times[1] - times[0] > 1 else {}
    return {"first": times[0], "last": times[-1], **step}


def _lacks_plateau(trials: Trials, rich: Trial, single: Trial | None) -> bool:
    """Whether excited states still move the effective mass by over its error, at the last times
    where it is precise. It is taken over two steps, which cancels an oscillation."""
    times, values = trials.times, rich.values
    samples = shape.columns(trials.correlator, times)
    means, spans = samples.mean(axis=0), times[2:] - times[:-2]
    with np.errstate(all="ignore"):
        relative = samples / means
        errors = (relative[:, :-2] - relative[:, 2:]).std(axis=0) / np.sqrt(len(samples)) / spans
        share = values["A1"] * np.exp(-(values["E0"] + values["dE1"]) * times) / means
    precise = np.flatnonzero(errors < PRECISE * values["E0"])
    if len(precise) < 2:
        return False
    at = precise[-2]
    is_moved = abs(share[at] - share[at + 2]) / spans[at] > errors[at]
    return bool(single is None or single.start > at or is_moved)


def _covariance_fact(trials: Trials) -> dict[str, str]:
    count = len(trials.correlator.samples)
    fact = f"{count} samples are few for the correlations of {len(trials.times)} points"
    if trials.is_skewed:
        fact = "the samples are so skewed that they would bias a correlated fit"
    return {"covariance": fact} if trials.covariance == "uncorrelated" else {}
