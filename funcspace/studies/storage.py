"""Reading back what `save` wrote."""

from typing import Any

from funcspace.fitting import Fit
from funcspace.output.files import PathLike
from funcspace.solving import Result
from funcspace.solving.archive import reading
from funcspace.studies.comparison import Comparison
from funcspace.studies.study import Study

_KINDS: dict[str, Any] = {"result": Result, "study": Study, "comparison": Comparison, "fit": Fit}


def load(path: PathLike) -> Any:
    """The `Result`, `Fit`, `Study` or `Comparison` in a file. Loading runs no code from it."""
    with reading(path) as (archive, kind, record):
        return _KINDS[kind].from_record(archive, record)
