"""What the event loop logs about tasks that nobody awaits."""

import asyncio
import gc
from contextlib import suppress

import pytest

from canita.system import loop


@pytest.mark.parametrize(
    ("kind", "logged"), [(SystemExit, False), (KeyboardInterrupt, False), (ValueError, True)]
)
def test_a_signal_that_strikes_a_side_task_leaves_no_traceback(caplog, kind, logged):
    async def side():
        raise kind

    async def main():
        task = asyncio.create_task(side())
        await asyncio.wait([task])
        return "went on"

    outcome = "left"
    with suppress(SystemExit, KeyboardInterrupt):
        outcome = loop.run(main())
    gc.collect()  # It may also find the tasks of earlier tests.
    assert outcome == ("went on" if logged else "left")
    assert any("<locals>.side()" in text for text in caplog.messages) == logged
