"""Streams items to a packd daemon and prints where they go.

pip install -r examples/python/requirements.txt
packd serve --memory --capacity 100 --classes 2 &
python examples/python/client.py 127.0.0.1:7070
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

# grpcio compiles proto files on import, and looks for them where it looks for modules.
sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))
messages: Any
services: Any
messages, services = grpc.protos_and_services("packd/v1/packer.proto")

TITLES = ["metropolis", "nosferatu", "sunrise"]


def requests() -> Iterator[Any]:
    for number in range(6):
        item = {"id": f"viewer-{number}", "class_id": TITLES[number % 3], "size": 20}
        yield messages.PackRequest(place=item)
    yield messages.PackRequest(place={"id": "giant", "size": 10**12})
    yield messages.PackRequest(release={"id": "viewer-0"})


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        packer = services.PackerStub(channel)
        # One response for each request, in order. grpcio sends ahead while we read.
        for response in packer.Pack(requests()):
            match response.WhichOneof("outcome"):
                case "placed":
                    load = ", load its class" if response.placed.load_class else ""
                    print(f"{response.id}: placed in {response.placed.bin}{load}")
                case "released":
                    print(f"{response.id}: released from {response.released.bin}")
                case "refused":
                    print(f"{response.id}: refused: {response.refused.message}")
        stats = packer.GetStats(messages.GetStatsRequest()).stats
        print(f"{stats.items} items in {stats.bins_in_use} bins")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7070")
