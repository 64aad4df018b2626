"""Many connections from one process, each of them a client of its own: ADDRESS DATA COUNT."""

import asyncio
import sys

from canita import loop
from canita_client.connection import Route, participate
from canita_client.data import load
from canita_client.participant import Holding, Participant
from canita_common.channel import Address


async def main(address: str, data: str, count: str) -> None:
    holding, route = Holding(load(data)), Route(Address.parse(address))
    clients = (Participant(holding, f"stream-{i}", shards=1) for i in range(int(count)))
    await asyncio.gather(*(participate(client, route) for client in clients))


if __name__ == "__main__":
    loop.run(main(*sys.argv[1:]))
