import logging

from resesop.cli.terminal import console_logging


def test_the_loggers_get_their_levels_back(caplog):
    caplog.set_level("ERROR", "resesop")
    logger = logging.getLogger("resesop")
    with console_logging(False):
        assert logger.level == logging.INFO
    assert logger.level == logging.ERROR
