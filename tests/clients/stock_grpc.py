"""What stock grpcio does to a daemon. `tests/cli/clients.rs` runs each case against one.

python3 tests/clients/stock_grpc.py CASE ADDRESS ARGUMENT
"""

import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))
messages: Any
services: Any
messages, services = grpc.protos_and_services("packd/v1/packer.proto")


def time_outs(packer: Any, process_id: str) -> None:
    """Calls that expire while the daemon is stopped leave a stream on their connection alone."""
    requests: queue.Queue[Any] = queue.Queue()
    responses = packer.Pack(iter(requests.get, None))
    requests.put(messages.PackRequest(place={"id": "before", "size": 1}))
    assert next(responses).HasField("placed")
    os.kill(int(process_id), signal.SIGSTOP)
    try:
        calls = [
            packer.GetStats.future(messages.GetStatsRequest(), timeout=0.5)
            for _ in range(300)
        ]
        codes = {call.code() for call in calls}
    finally:
        os.kill(int(process_id), signal.SIGCONT)
    assert codes == {grpc.StatusCode.DEADLINE_EXCEEDED}, codes
    requests.put(messages.PackRequest(place={"id": "after", "size": 1}))
    assert next(responses).HasField("placed")
    requests.put(None)


def far_ahead(packer: Any, least: str) -> None:
    """A client that sends small messages and reads nothing is slowed, and loses nothing."""
    sent, stalled = 0, threading.Event()

    def requests() -> Iterator[Any]:
        nonlocal sent
        while not stalled.is_set():
            yield messages.PackRequest(renew={"id": "a"})
            sent += 1

    responses = packer.Pack(requests())
    seen = -1
    while not responses.done() and (seen != sent or sent < int(least)):
        seen = sent
        time.sleep(1)
    stalled.set()
    received = sum(1 for _ in responses)
    assert received == sent >= int(least), (received, sent)


def compressed(packer: Any, pool: str) -> None:
    """Compressed requests work, and the limit counts their unpacked size."""
    for compression in (grpc.Compression.Gzip, grpc.Compression.Deflate):
        item = {"id": compression.name * 30, "size": 1}
        request = messages.PlaceRequest(pool=pool, item=item)
        assert packer.Place(request, compression=compression).HasField("placed")
        requests = iter([messages.PackRequest(pool=pool, place=item)])
        assert next(packer.Pack(requests, compression=compression)).placed.replayed
        large = messages.GetItemRequest(pool=pool, id="a" * (5 << 20))
        code = packer.GetItem.future(large, compression=compression).code()
        assert code == grpc.StatusCode.RESOURCE_EXHAUSTED, code


def main(case: str, address: str, argument: str) -> None:
    # Without this grpcio widens its window until no answer has to wait.
    options = [("grpc.http2.bdp_probe", 0)]
    with grpc.insecure_channel(address, options) as channel:
        cases = {each.__name__: each for each in (time_outs, far_ahead, compressed)}
        cases[case](services.PackerStub(channel), argument)


if __name__ == "__main__":
    main(*sys.argv[1:])
