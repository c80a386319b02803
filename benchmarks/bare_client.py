"""The transport's baseline: python -m benchmarks.bare_client PORT

An aiomqtt client that unpacks every frame and does nothing else, except to echo those with an `echo` key.
"""

import asyncio
import sys

import aiomqtt
import msgpack

from microgrid.broker import NO_DELAY


async def main(port: int) -> None:
    async with aiomqtt.Client("127.0.0.1", port, socket_options=[NO_DELAY]) as client, asyncio.TaskGroup() as tasks:
        await client.subscribe("gfmwatch/+/+/telemetry")
        print("subscribed", flush=True)
        async for message in client.messages:
            if echo := msgpack.unpackb(message.payload).get("echo"):
                tasks.create_task(client.publish("gfmwatch/bare/client/alarm/echo", echo, qos=1, retain=True))


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
