"""nonlinear_fit takes an lsqfit script's arguments, and agrees with lsqfit where it should."""

import pickle

import corrfitter
import gvar as gv
import h5py
import lsqfit
import numpy as np
import pytest

import hpc_qpv
from tests.launching import launch

QUICK = {"replicas": 16, "outer": 0, "calibration": False, "errors": "gamma"}
T = np.arange(1, 11)
RANDOM = np.random.default_rng(3)
COMMON = RANDOM.normal(0, 0.02, size=(150, 1))


def correlator(t, p, key="a"):
    return np.sum(p[key] * gv.exp(-np.outer(t, np.cumsum(p["dE"]))), axis=1)


def samples_of(amplitudes, count=150):
    noise = COMMON[:count] + RANDOM.normal(0, 0.01, size=(count, len(T)))
    return correlator(T, {"a": amplitudes, "dE": [0.3, 0.6]}) * (1 + noise)


SAMPLES, OTHER = samples_of([1.0, 0.7]), samples_of([0.5, 0.9])


def averaged(samples):
    return gv.dataset.avg_data(samples, unbias=True)


def prior_of(**more):
    return {"a": gv.gvar(["1(1)"] * 2), "log(dE)": gv.log(gv.gvar(["0.3(2)", "0.6(3)"])), **more}


def fit(**arguments):
    return hpc_qpv.nonlinear_fit(**(QUICK | arguments))


def codes(result):
    return {one.code for one in result.warnings}


def assert_agree(ours, theirs, errors=0.03):
    """The Γ method's errors of samples also hold their measured autocorrelation."""
    assert "python_not_compiled" not in codes(ours)
    assert (ours.chi2, ours.dof) == (pytest.approx(theirs.chi2, rel=1e-6), theirs.dof)
    assert ours.logGBF == pytest.approx(theirs.logGBF, abs=1e-3)
    width = gv.sdev(theirs.p.flat[:])
    assert np.abs((ours.pmean.flat[:] - theirs.pmean.flat[:]) / width).max() < 2e-3
    if errors:
        np.testing.assert_allclose(ours.psdev.flat[:], width, rtol=errors)


def both(y, x=(T,), errors=0.15, name="data", **arguments):
    means = averaged(y)
    ours = fit(**{name: (*x, y) if x else y}, **arguments)
    theirs = lsqfit.nonlinear_fit(**{name: (*x, means) if x else means}, **arguments)
    assert_agree(ours, theirs, errors)
    return ours, theirs


def test_samples_with_log_priors_and_the_result_as_a_script_reads_it():
    ours, theirs = both(SAMPLES, fcn=correlator, prior=prior_of())
    p = ours.to_gvar()
    assert list(ours.p) == ["a", "log(dE)"]
    for found in (p, ours.p, pickle.loads(pickle.dumps(ours.p))):
        np.testing.assert_allclose(gv.mean(found["dE"]), gv.mean(theirs.p["dE"]), rtol=1e-4)
        assert (gv.exp(found["log(dE)"]) - found["dE"])[0].sdev < 1e-12
    assert p["dE"][0].sdev == pytest.approx(ours.quoted.dE_0.error)
    assert ours.Q == ours.p.recommended.value == ours.p["recommended"].value
    assert ours.summary["p"]["recommended"]["value"] == ours.Q
    assert ours.format(True) == str(ours)
    assert ours.arrays["data/t"].tolist() == T.tolist()
    again = fit(data=(T, SAMPLES), fcn=correlator, prior=prior_of(), p0=ours.pmean)
    assert again.chi2 == pytest.approx(ours.chi2)


def test_a_dict_without_x_with_correlated_priors_and_an_svdcut():
    prior = prior_of()
    prior["b", 1] = prior["a"] * gv.gvar(["0.8(5)"] * 2)

    def fcn(p):
        return {"one": correlator(T, p), ("b", 1): correlator(T, p, ("b", 1)).reshape(2, 5)}

    y = {"one": SAMPLES, ("b", 1): OTHER.reshape(-1, 2, 5)}
    ours, theirs = both(y, x=(), errors=None, fcn=fcn, prior=prior, svdcut=0.012)
    assert ours.covariance.modes_cut == theirs.svdn > 0
    assert ours.to_gvar()["b", 1].shape == (2,)


def test_udata_and_an_array_of_starts():
    def fcn(t, p):
        return correlator(t, {"a": p[0], "dE": p[1]})

    ours, _ = both(SAMPLES, errors=None, name="udata", fcn=fcn, p0=[[1, 1], [0.3, 0.6]])
    assert ours.p.shape == (2, 2)
    assert isinstance(np.sum(ours.p), gv.GVar)
    assert ours.p.bootstrap.value == ours["p"].bootstrap.value


def test_other_distributions_and_functions_of_p(tmp_path):
    prior = gv.BufferDict({"sqrt(a)": gv.gvar(["1.0(5)"] * 2)})
    prior["flat(dE)"] = gv.BufferDict.uniform("flat", 0.1, 0.9, shape=(2,))
    theirs = lsqfit.nonlinear_fit(data=(T, averaged(SAMPLES)), fcn=correlator, prior=prior)
    ours = fit(
        data=(T, averaged(SAMPLES)),
        fcn=correlator,
        prior=prior,
        functions={"E": lambda p: np.cumsum(p["dE"]), "ratio": "a[1] / a[0]"},
        output=tmp_path / "fit.h5",
    )
    assert_agree(ours, theirs)
    p, expected = hpc_qpv.load(tmp_path / "fit.h5").to_gvar(), theirs.p
    found = [*p["a"], *p["flat(dE)"], *p["E"], p["ratio"]]
    wanted = [*expected["a"], *expected["flat(dE)"], *np.cumsum(expected["dE"])]
    wanted.append(wanted[1] / wanted[0])
    np.testing.assert_allclose(gv.mean(found), gv.mean(wanted), rtol=1e-3)
    np.testing.assert_allclose(gv.sdev(found), gv.sdev(wanted), rtol=1e-2)


def test_gvars_that_are_correlated_across_keys_and_with_the_prior():
    prior, y = prior_of(b=gv.gvar(["1(1)"] * 2)), averaged({"a": SAMPLES, "b": OTHER})
    y["a"] = y["a"] + 0.002 * (prior["a"][0] - 1) * np.exp(-0.3 * T)

    def fcn(t, p):
        return {key: correlator(t, p, key) for key in "ab"}

    arguments = {"data": (T, y), "fcn": fcn, "prior": prior}
    ours, theirs = fit(**arguments), lsqfit.nonlinear_fit(**arguments)
    assert_agree(ours, theirs)
    for source in (y, prior):
        parts = [one.p["dE"][1].partialsdev(source) for one in (ours, theirs)]
        assert parts[0] == pytest.approx(parts[1], rel=1e-2)


def test_samples_of_two_ensembles_beside_a_gvar():
    def fcn(t, p):
        return {"a": correlator(t, p), "b": correlator(t, p, "b"), "m": p["dE"][0]}

    y = {"a": SAMPLES, "b": OTHER[:100], "m": gv.gvar("0.300(1)")}
    means = {"a": averaged(y["a"]), "b": averaged(y["b"]), "m": y["m"]}
    arguments = {"fcn": fcn, "prior": prior_of(b=gv.gvar(["1(1)"] * 2))}
    ours = fit(data=(T, y), ensemble={"a": "A", "b": "B"}, chains={"b": [60, 40]}, **arguments)
    assert_agree(ours, lsqfit.nonlinear_fit(data=(T, means), **arguments), errors=0.15)
    assert ours.ensembles.B.chains == [60, 40]


def test_a_function_that_branches_is_called_back():
    def fcn(t, p):
        return correlator(t, p) if p["a"][0] > 0 else 0 * t

    slow, fast = (fit(data=(T, SAMPLES), fcn=f, prior=prior_of()) for f in (fcn, correlator))
    assert "python_not_compiled" in codes(slow)
    np.testing.assert_allclose(slow.arrays["null/q2"], fast.arrays["null/q2"], rtol=1e-5)


ON_RANKS = """
import gvar as gv, numpy as np, hpc_qpv
t = np.arange(8)
samples = np.exp(-0.3 * t) * np.random.default_rng(1).normal(1, 0.05, size=(60, 8))
prior = {"a": gv.gvar(1, 1), "log(m)": gv.gvar(-1, 1)}
found = []
for is_traced in (True, False):
    fcn = lambda t, p: p["a"] * np.exp(-p["m"] * t) * (is_traced or p["a"] > 0)
    fit = hpc_qpv.nonlinear_fit(
        (t, samples), fcn, prior, replicas=32, outer=0, calibration=False, errors="gamma"
    )
    assert fit.p["m"].partialsdev(prior) > 0
    found.append(fit.arrays["null/q2"].sum().hex())
print(" ".join(found) + ";", end="")
"""


def test_two_ranks_agree_with_one():
    alone, both = (launch(ranks, "-c", ON_RANKS) for ranks in (None, 2))
    assert (alone.returncode, both.returncode) == (0, 0), both.stderr
    assert both.stdout == 2 * alone.stdout


def test_a_prior_from_a_fit_to_the_same_ensemble_is_warned_of():
    first = fit(data=(T, SAMPLES), fcn=correlator, prior=prior_of(), ensemble="A")
    for label in "AB":
        second = fit(data=(T, SAMPLES), fcn=correlator, prior=first.p, ensemble=label)
        assert ("gvars_share_samples" in codes(second)) == (label == "A")


def test_arguments_without_an_effect_are_named():
    usual = {"data": (T, SAMPLES), "fcn": correlator, "prior": prior_of()}
    (warning,) = fit(**usual, tol=1e-10, linear=["a"], p0="starts.p").warnings
    assert all(word in warning.message for word in ("tol", "linear", "p0"))
    assert not fit(**usual, noise=(False, False), eps=None).warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": True}, "noise: .*without added noise"),
        ({"eps": 1e-6}, "eps: .*Use svdcut"),
        ({"svdcut": -1e-3}, "svdcut: .*cutoff"),
        ({"maxit": 0}, "maxit: .*no fit"),
        ({"replica": 10}, "replica: .*Did you mean replicas"),
        ({"udata": SAMPLES}, "either data or udata"),
        ({"prior": None}, "Give a prior"),
        ({"prior": prior_of(a_0=gv.gvar(1, 1))}, "a_0 would name two things"),
        ({"p0": {"a": 1.0}}, "p0: a has the shape"),
        ({"data": (T, SAMPLES.T)}, "fcn: it returns 10 values for the 150"),
        ({"data": (T, {"c": SAMPLES})}, "fcn: it must return a dict"),
        ({"chains": [100, 100]}, "chains: .*add up to 150"),
        ({"ensemble": {"c": "A"}}, "ensemble: c is not a key"),
    ],
)
def test_what_cannot_be_honoured_is_refused(change, message):
    with pytest.raises(hpc_qpv.InputError, match=message):
        fit(**{"data": (T, SAMPLES), "fcn": correlator, "prior": prior_of()} | change)


def test_the_short_form_takes_errors_outer_and_ensemble():
    result = hpc_qpv.fit(
        SAMPLES[:, 6:], "exp", replicas=16, errors="jackknife", outer=0, ensemble="A"
    )
    assert (result.errors.method, list(result.ensembles)) == ("jackknife", ["A"])
    assert result.p.bootstrap.stat_error is None


# The data and the printed results below are those of the examples of lsqfit and corrfitter, by
# G. P. Lepage. Their errors are linear, as are those of errors="gamma".


def printed(*gvars):
    return [str(one) for one in gvars]


def test_lsqfits_introductory_example():
    y = {
        "data1": gv.gvar([1.376, 2.010], [[0.0047, 0.01], [0.01, 0.056]]),
        "data2": gv.gvar([1.329, 1.582], [[0.0047, 0.0067], [0.0067, 0.0136]]),
        "b/a": gv.gvar(2.0, 0.5),
    }
    x = {"data1": np.array([0.1, 1.0]), "data2": np.array([0.1, 0.5])}

    def fcn(x, p):
        return {"b/a": p["b"] / p["a"]} | {key: np.exp(p["a"] + p["b"] * x[key]) for key in x}

    prior = gv.gvar({"a": "0.5(5)", "b": "0.5(5)"})
    result = fit(data=(x, y), fcn=fcn, prior=prior)
    a, b = result.p["a"], result.p["b"]
    assert printed(a, b, b / a) == ["0.253(32)", "0.449(65)", "1.78(30)"]
    assert f"{result.chi2 / result.dof:.2f} {result.dof} {result.logGBF:.5f}" == "0.17 5 0.65538"
    budget = [100 * a.partialsdev(source) / a.mean for source in (y, prior)]
    assert budget == pytest.approx([12.75, 0.92], abs=0.011)


def test_lsqfits_example_of_correlated_priors():
    x = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    means = np.array([198, 216, 184, 156, 99, 142, 108, 65, 44, 41, 44]) / 1000
    errors = np.array([14, 15, 23, 44, 49, 40, 32, 26, 22, 19, 16]) / 1000
    prior = gv.gvar(np.zeros(4), [1, 0.1, 1, 1])
    prior[1] += 20 * prior[0]

    def fcn(x, p):
        return p[0] * x * (x + p[1]) / np.polyval([1, p[2], p[3]], x)

    result = fit(data=(x, means, errors), fcn=fcn, prior=prior)
    p = result.p
    assert printed(*p) == ["0.149(17)", "2.97(34)", "1.23(61)", "0.59(15)"]
    assert printed(p[1] / p[0], p[3] / p[2]) == ["19.97(67)", "0.48(22)"]
    assert f"{result.chi2 / result.dof:.2f} {result.dof} {result.logGBF:.3f}" == "0.61 11 19.129"


def corrfitters_fit(models, dataset, prior, svdcut=None):
    """corrfitter's own models, and its own folding of the averaged data."""
    data = gv.dataset.avg_data(dataset)
    data = gv.svd(data, svdcut=svdcut) if svdcut else data
    result = fit(
        data={model.datatag: model.builddata(data) for model in models},
        fcn=lambda p: {model.datatag: model.fitfcn(p) for model in models},
        prior=prior,
    )
    assert "python_not_compiled" not in codes(result)
    return result


def test_corrfitters_two_point_example(shared_data):
    dataset = gv.dataset.Dataset(str(shared_data / "corrfitter" / "etas.data"))
    model = corrfitter.Corr2("etas", a="a", b="a", dE="dE", tp=64, tmin=5)
    prior = {"a": gv.gvar(["0(1)"] * 2), "log(dE)": gv.log(gv.gvar(["0.5(5)"] * 2))}
    result = corrfitters_fit([model], dataset, prior)
    assert printed(*np.cumsum(result.p["dE"])) == ["0.41629(11)", "1.1354(83)"]
    assert printed(*result.p["a"]) == ["0.21854(15)", "0.2721(46)"]
    assert f"{result.chi2 / result.dof:.2f} {result.dof} {result.logGBF:.2f}" == "0.98 28 481.95"


def test_corrfitters_three_point_example(shared_data):
    with h5py.File(shared_data / "corrfitter" / "etas-Ds.h5") as file:
        dataset = {key: file[key][:] for key in file}
    heavy, gaps = ("Ds:a", "Dso:a"), ("Ds:dE", "Dso:dE")
    ends = {"a": "etas:a", "dEa": "etas:dE", "b": heavy, "dEb": gaps, "Vnn": "Vnn", "Vno": "Vno"}
    models = [
        corrfitter.Corr2("etas", a="etas:a", b="etas:a", dE="etas:dE", tp=64, tmin=5),
        corrfitter.Corr2("Ds", a=heavy, b=heavy, dE=gaps, tp=64, tmin=5),
        *(corrfitter.Corr3(f"3ptT{T}", T=T, tmin=5, **ends) for T in (15, 16)),
    ]
    prior = {key: gv.gvar(np.zeros((4, 4)), np.ones((4, 4))) for key in ("Vnn", "Vno")}
    mass = gv.gvar("1.2(2)")
    lowest = {"etas": gv.gvar("0.4(2)"), "Ds": mass, "Dso": mass + gv.gvar("0.3(3)")}
    for name, energy in lowest.items():
        prior[f"log({name}:a)"] = gv.log(gv.gvar(["0.1(1)" if name == "Dso" else "0.3(3)"] * 4))
        prior[f"log({name}:dE)"] = gv.log([energy, *gv.gvar(["0.5(5)"] * 3)])
    result = corrfitters_fit(models, dataset, prior, svdcut=0.0004)
    p = result.p
    assert printed(p["etas:dE"][0], p["Ds:dE"][0]) == ["0.41616(12)", "1.20164(17)"]
    assert printed(p["Vnn"][0, 0], p["Vno"][0, 0]) == ["0.7668(12)", "-0.766(56)"]
    assert f"{result.chi2 / result.dof:.2f} {result.dof} {result.logGBF:.1f}" == "0.37 69 1578.2"
