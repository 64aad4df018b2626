"""Many connections from one process, each of them a client of its own: ADDRESS DATA COUNT."""

import asyncio
import sys

from canita.system import loop
from canita_client.data import load
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.transport.connection import Route, participate
from canita_common.transport.channel import Address


async def main(address: str, data: str, count: str) -> None:
    rows, route = LocalData(load(data)), Route(Address.parse(address))
    clients = (Participant(rows, f"stream-{i}", shards=1) for i in range(int(count)))
    await asyncio.gather(*(participate(client, route) for client in clients))


if __name__ == "__main__":
    loop.run(main(*sys.argv[1:]))
