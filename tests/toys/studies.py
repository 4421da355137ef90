"""Small studies, run in this process."""

from hpc_qpv.config.load import load_settings
from hpc_qpv.jobs import InlineExecutor
from hpc_qpv.toys.bench import Bench, Stages
from hpc_qpv.toys.settings import Study
from hpc_qpv.toys.study import study_plan


def constant_fit(toy="normal", **options):
    return {"data": {"C": {"toy": toy, **options}}, "fit": {"C": {"model": "constant"}}}


def bench_of(study):
    return Bench(*load_settings(study, (), Study), Stages(InlineExecutor()))


def record_of(study):
    return study_plan(study).compute(InlineExecutor())


def values(point, quantity):
    return {name: found["value"] for name, found in point["numbers"][quantity].items()}
