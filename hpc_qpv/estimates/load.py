"""All the data of a step: what is measured, joined with earlier results and given values."""

from hpc_qpv.config.entry import FileEntry, ResultEntry, ValuesEntry
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.data.formats.stored import about
from hpc_qpv.data.load import Data, read_measured
from hpc_qpv.estimates.parts import parts_of
from hpc_qpv.estimates.results import Datum, DatumReader, refuse_own_resamples


def load_data(settings: Settings, source: Source) -> Data:
    """Errors name their setting; `source.locate()` gives them a line."""
    return with_estimates(settings, source, read_measured(settings, source))


def with_estimates(settings: Settings, source: Source, measured: Data) -> Data:
    """The measured data with the entries `result` and `values`."""
    reader = DatumReader(source)
    numbers: list[Datum] = []
    for name, entry in settings.data.items():
        with about(setting=("data", name)):
            if isinstance(entry, FileEntry):
                refuse_own_resamples(entry, source)
            elif isinstance(entry, ResultEntry | ValuesEntry):
                numbers += reader.read(name, entry)
    parts, paired = parts_of(numbers, settings.data, measured.correlators)
    return Data(
        measured.correlators | parts,
        [*measured.notices, *reader.notices, *paired],
        reader.checksums | measured.checksums,
        [*measured.files, *reader.files],
    )
