"""Reading back what `save` wrote."""

from typing import Any

from funcspace.output.files import PathLike
from funcspace.solving import Result
from funcspace.solving.archive import reading
from funcspace.studies.comparison import Comparison
from funcspace.studies.study import Study

_KINDS: dict[str, Any] = {"result": Result, "study": Study, "comparison": Comparison}


def load(path: PathLike) -> Any:
    """The `Result`, `Study` or `Comparison` in a file. Loading runs no code from the file."""
    with reading(path) as (archive, kind, record):
        return _KINDS[kind].from_record(archive, record)
