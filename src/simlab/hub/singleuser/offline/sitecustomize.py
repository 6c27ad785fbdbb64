"""On the PYTHONPATH of a server with no internet, where pip would say only that it finds no such package."""

import os
import sys

_WHY = (
    "\nThis server has no internet access, so pip cannot download packages. Ask your tutor or the hub's admin "
    "for internet access or for the package, or upload its wheel file and run: pip install FILE.whl"
)

if any(word.rpartition(os.sep)[2].startswith(("pip", "-mpip")) for word in sys.orig_argv[1:4]):
    import logging

    _make_record = logging.getLogRecordFactory()

    def _with_the_cause(*arguments: object, **options: object) -> logging.LogRecord:
        record = _make_record(*arguments, **options)
        if record.levelno >= logging.ERROR and "No matching distribution" in record.getMessage():
            record.msg, record.args = record.getMessage() + _WHY, ()
        return record

    logging.setLogRecordFactory(_with_the_cause)
