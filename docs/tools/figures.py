"""Redraw the figures of the README, the tutorial and the gallery: python -m docs.tools.figures

This also copies each input of the gallery into its page.
"""

import io
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from ruamel.yaml import YAML

import hpc_qpv
from hpc_qpv.core.record import Record
from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.style import render
from hpc_qpv.store import read_record

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "docs/figures"
GALLERY = ROOT / "inputs/gallery"
GALLERY_PAGE = ROOT / "docs/gallery.md"
LISTING = re.compile(r"(\(\.\./inputs/gallery/(\w+\.yaml)\):\n\n```yaml\n).*?^```", re.M | re.S)

GALLERY_PLOTS = {
    "multi_state": "effective_mass",
    "staggered": "effective_mass",
    "baryon": "effective_mass",
    "gevp": "gevp",
    "three_point": "fit",
    "reweighting": "effective_mass",
    "continuum": "fit",
    "chiral": "coordinates",
}
# These figures show no p-value.
QUICK = {"bootstrap": {"replicas": 500, "outer": 0}, "calibration": False}


def save(record: Record, plot_name: str, path: Path) -> None:
    """With few colours, to keep the repository small."""
    plot = next(plot for plot in plots_of(record) if plot.name == plot_name)
    image = Image.open(io.BytesIO(render(plot, "png"))).convert("RGB")
    image = image.resize((image.width * 2 // 3, image.height * 2 // 3), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def quick_fit(name: str, folder: Path) -> Record:
    """Fit an input of the gallery in a folder of its own, after those whose results it takes."""
    settings = YAML(typ="safe").load(GALLERY / f"{name}.yaml")
    for entry in settings["data"].values():
        if "file" in entry:
            entry["file"] = GALLERY / entry["file"]
        for earlier in entry.get("result", []):
            quick_fit(earlier.removesuffix(".qpv.h5"), folder)
        if "result" in entry:
            entry["result"] = [folder / earlier for earlier in entry["result"]]
    output = folder / f"{name}.qpv.h5"
    hpc_qpv.run(settings | QUICK | {"output": output})
    return read_record(output)


def with_fresh_listings(page: str) -> str:
    return LISTING.sub(lambda old: f"{old[1]}{(GALLERY / old[2]).read_text('utf-8')}```", page)


def draw_pion(folder: Path) -> None:
    settings = YAML(typ="safe").load(ROOT / "inputs/pion.yaml")
    settings["data"]["pion"]["file"] = ROOT / "inputs/pion.h5"
    fit, scan = folder / "fit.qpv.h5", folder / "scan.qpv.h5"
    hpc_qpv.run(settings | {"output": fit})
    save(read_record(fit), "overview", FIGURES / "example.png")
    save(read_record(fit), "effective_mass", FIGURES / "pion-mass.png")
    settings["fit"]["pion"]["model"] = "cosh"
    changes = {"parameters": None, "bootstrap": {"block": 10, "replicas": 5000}}
    hpc_qpv.scan(settings | changes | {"scan": {"t_min": {"first": 7, "last": 18}}, "output": scan})
    save(read_record(scan), "scan_parameters", FIGURES / "pion-scan.png")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        draw_pion(Path(scratch))
        for name, plot_name in GALLERY_PLOTS.items():
            save(quick_fit(name, Path(scratch)), plot_name, GALLERY / f"{name}.png")
    GALLERY_PAGE.write_text(with_fresh_listings(GALLERY_PAGE.read_text("utf-8")), "utf-8")
