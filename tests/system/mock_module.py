"""A pymodbus server that plays the module of the shipped remote I/O example."""

import asyncio
import threading

from harness import PATIENCE
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

COILS, DISCRETE, HOLDING = 1, 2, 3
WATCHDOG = 0x100A


class Module:
    def __init__(self):
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.server = self.call(self.listen())
        self.port = self.server.transport.sockets[0].getsockname()[1]

    async def listen(self):
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(WATCHDOG, datatype=DataType.REGISTERS)] for _ in range(2)]
        server = ModbusTcpServer(SimDevice(1, (*bits, *words)), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def sense(self, *names):
        self.call(
            self.server.async_setValues(1, DISCRETE, 0, [it in names for it in ("auto", "full", "empty")])
        )

    def outputs(self):
        coils = self.call(self.server.async_getValues(1, COILS, 0, 4))
        return [name for name, on in zip(("inlet", "mixer", "outlet", "fault"), coils, strict=False) if on]
