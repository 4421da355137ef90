"""Small studies, run in this process."""

from hpc_qpv.analyses.study.experiment import Experiment, Stages
from hpc_qpv.analyses.study.settings import Study
from hpc_qpv.analyses.study.step import StudyStep
from hpc_qpv.config.load import load_settings
from hpc_qpv.core.jobs import InlineExecutor


def constant_fit(toy="normal", **options):
    return {"data": {"C": {"toy": toy, **options}}, "fit": {"C": {"model": "constant"}}}


def experiment_of(study):
    return Experiment(*load_settings(study, (), Study), Stages(InlineExecutor()))


def record_of(study):
    return StudyStep.of(study).run_inline()


def values(point, quantity):
    return {name: found["value"] for name, found in point["numbers"][quantity].items()}
