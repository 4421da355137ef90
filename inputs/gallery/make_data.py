"""Write the synthetic data of the gallery, beside this script. Each function is one file."""

import csv
from pathlib import Path

import h5py
import numpy as np

from hpc_qpv.toys.generators import Baryon, Pion


def noise(rng, samples, times):
    """Normal noise of unit variance, with the correlation 0.8 between neighbouring times."""
    t = np.arange(times)
    factor = np.linalg.cholesky(0.8 ** np.abs(t[:, None] - t))
    return rng.standard_normal((samples, times)) @ factor.T


def decays(energies, times):
    return np.exp(-np.outer(energies, np.arange(times)))


def multi_state(rng):
    mean = [0.3, 0.4, 0.5] @ decays([0.4, 0.85, 1.4], 24)
    sigma = 0.02 * np.exp(0.08 * np.arange(24))
    return {"meson": mean * (1 + sigma * noise(rng, 240, 24))}


def staggered(rng):
    t = np.arange(48)
    forward = decays([0.45, 0.95, 0.62], 49)
    ground, excited, partner = forward[:, t] + forward[:, 48 - t]
    mean = 0.2 * ground + 0.3 * excited - 0.15 * (-1.0) ** t * partner
    sigma = 0.03 * np.exp(0.06 * np.minimum(t, 48 - t))
    return {"Ds": mean + 0.2 * ground * sigma * noise(rng, 240, 48)}


def baryon(rng):
    toy = Baryon(samples=600, times=20, mass=0.6, excited=((0.8, 1.3),), step=0.25)
    return {"nucleon": toy.draw(rng)[""]}


def gevp(rng):
    overlaps = np.array([[1.0, 0.5, 0.3, 0.2], [0.4, -0.9, 0.5, 0.2], [0.2, 0.3, -0.8, 0.3]])
    mean = np.einsum("in,jn,nt->ijt", overlaps, overlaps, decays([0.35, 0.6, 0.85, 1.9], 14))
    # The noise of every element falls more slowly than the lightest state.
    sigma = 0.004 * np.exp(-0.33 * np.arange(14))
    elements = noise(rng, 200 * 9, 14).reshape(200, 3, 3, 14)
    return {"matrix": mean + sigma * (elements + elements.swapaxes(1, 2))}


def three_point(rng):
    overlaps, energies = np.array([0.6, 0.5]), [0.5, 1.0]
    current = np.array([[1.25, -0.3], [-0.3, 1.0]])
    common = 0.02 * rng.standard_normal((300, 1))
    two_point = overlaps**2 @ decays(energies, 20)
    data = {"2pt": two_point * (1 + common + 0.03 * noise(rng, 300, 20))}
    for separation in (8, 10, 12):
        states = overlaps[:, None] * decays(energies, separation + 1)
        mean = np.einsum("it,ij,jt->t", states, current, states[:, ::-1])
        data[f"3pt_{separation}"] = mean * (1 + common + 0.06 * noise(rng, 300, separation + 1))
    return data


def reweighting(rng):
    """The mass is 0.32 + 0.02 z on a configuration, and the weight exp(-z/4) moves z by -1/4."""
    z, t = rng.standard_normal((400, 1)), np.arange(16)
    pion = np.exp(-(0.32 + 0.02 * z) * t - (0.02 * t) ** 2 / 2) * (1 + 0.05 * noise(rng, 400, 16))
    return {"pion": pion, "weights": np.exp(-z / 4)}


def continuum(rng):
    """The mass is 500 MeV × (1 + 4 a²/fm²), at three spacings."""
    data = {}
    for name, spacing in {"a12": 0.12, "a09": 0.09, "a06": 0.06}.items():
        mass = 500 * (1 + 4 * spacing**2) * spacing / 197.327
        toy = Pion(samples=200, ar1=0.0, mass=mass, excited_mass=mass + 0.7, sigma=0.08)
        data[name] = toy.draw(rng)[""]
    return data


def flow(rng):
    """t²E = 0.3 s (1.1 - 0.1 s), where s is the flow time over 3. The noise is centred."""
    time = 0.1 * np.arange(1, 56)
    mean = np.append(2.0, 0.1 * (1.1 - time / 30) / time)
    smooth = rng.standard_normal((200, 3)) @ np.cos(np.outer([0, 0.02, 0.05], np.arange(56)))
    return {"E": mean * (1 + 0.02 * (smooth - smooth.mean(axis=0)))}


def scattering(rng):
    """The shift is the threshold expansion to 1/L⁵, for the mass 0.25, L = 24 and a0 = -1.5."""
    ratio = -1.5 / 24
    shift = -4 * np.pi * ratio / (0.25 * 24**2) * (1 - 2.837297 * ratio + 6.375183 * ratio**2)
    one, two = decays([0.25, 0.5 + shift], 16)
    shared = 0.04 * noise(rng, 300, 16)
    return {"one": one * (1 + shared), "two": two * (1 + 2 * shared + 0.02 * noise(rng, 300, 16))}


def paper(rng):
    """f = 130.2 MeV at a pion of 135 MeV and a = 0. The two correlators share some noise."""
    data, spacings = {}, {"coarse": 0.11, "medium": 0.085, "fine": 0.065}
    for row in csv.DictReader(Path(__file__).with_name("paper.csv").read_text().splitlines()):
        a, period, quark = spacings[row["name"][:-1]], int(row["T"]), float(row["quark_mass"])
        unit = 197.327 / a  # MeV
        m, omega, gap = np.sqrt(2 * 4400 * quark / unit), 1672.45 / unit, 1400 / unit
        f = (130.2 + 1.6e-4 * ((m * unit) ** 2 - 135**2) + 4 * omega**2) / unit
        forward = [1, 1.5] @ decays([m, m + gap], period + 1) * m**3 * f**2 / (8 * quark**2)
        common = 0.02 * rng.standard_normal((120, 1))
        pion = (forward + forward[::-1])[:period] * (1 + common + 0.04 * noise(rng, 120, period))
        growing = 0.02 * np.exp(0.1 * np.arange(16)) * noise(rng, 120, 16)
        baryon = [0.05, 0.08] @ decays([omega, omega + gap], 16) * (1 + common + growing)
        data |= {f"{row['name']}/pion": pion, f"{row['name']}/omega": baryon}
    return data


if __name__ == "__main__":
    files = (multi_state, staggered, baryon, gevp, three_point, reweighting, continuum)
    files += (flow, scattering, paper)
    for seed, make in enumerate(files):
        with h5py.File(Path(__file__).with_name(f"{make.__name__}.h5"), "w") as file:
            for key, samples in make(np.random.default_rng(seed)).items():
                file[key] = samples.astype(np.float32)
