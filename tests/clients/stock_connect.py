"""Calls a daemon's HTTP port with the stock Connect client, in JSON and in protobuf.

python3 tests/clients/stock_connect.py HOST:PORT
"""

import sys
from pathlib import Path
from typing import Any

import grpc
from connectrpc.client import ConnectClientSync
from connectrpc.code import Code
from connectrpc.compat import google_protobuf_codecs
from connectrpc.errors import ConnectError
from connectrpc.method import IdempotencyLevel, MethodInfo, StreamType

sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))
messages: Any = grpc.protos("packd/v1/packer.proto")


def method(name: str, kind: StreamType = StreamType.UNARY) -> MethodInfo[Any, Any]:
    return MethodInfo(
        name=name,
        service_name="packd.v1.Packer",
        input=getattr(messages, f"{name}Request"),
        output=getattr(messages, f"{name}Response"),
        idempotency_level=IdempotencyLevel.UNKNOWN,
        stream_type=kind,
    )


def check(client: ConnectClientSync, item_id: str) -> None:
    watch = client.execute_server_stream(
        request=messages.WatchRequest(),
        method=method("Watch", StreamType.SERVER_STREAM),
    )
    began = next(watch).revision
    place = messages.PlaceRequest(item={"id": item_id, "size": 1})
    placed = client.execute_unary(request=place, method=method("Place"))
    assert (placed.revision, placed.placed.bin) == (began + 1, "bin-1"), placed
    assert next(watch).events[0].item_placed.item.id == item_id
    try:
        absent = messages.GetItemRequest(id="absent")
        client.execute_unary(request=absent, method=method("GetItem"))
    except ConnectError as error:
        assert error.code == Code.NOT_FOUND and "absent" in error.message, error
    else:
        raise AssertionError("an item that does not exist was found")


if __name__ == "__main__":
    for number, codec in enumerate(google_protobuf_codecs()):
        with ConnectClientSync(f"http://{sys.argv[1]}", codec=codec) as client:
            check(client, f"item-{number}")
