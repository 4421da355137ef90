"""Redraw the figures of the README, the tutorial and the gallery: python -m docs.tools.figures

This also copies each input of the gallery into its page.
"""

import io
import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from ruamel.yaml import YAML

import hpc_qpv
from hpc_qpv.core.record import Record
from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.style import render
from hpc_qpv.store import read_record
from hpc_qpv.store.folder import read_result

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
    "continuum": "coordinates",
    "paper": "coordinates",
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
    """Run an input of the gallery in a folder of its own. A project gives its last step."""
    for file in GALLERY.glob(f"{name}.*"):
        if ".qpv" not in file.name:
            shutil.copy(file, folder)
    settings = YAML(typ="safe").load(folder / f"{name}.yaml")
    settings |= {"defaults": QUICK} if "steps" in settings else QUICK
    with chdir(folder):
        hpc_qpv.run(settings | {"output": f"{name}.result"})
    record = read_result(folder / f"{name}.result")
    return record.steps[record.summary["last_steps"][0]] if record.kind == "project" else record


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
