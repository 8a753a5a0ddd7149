"""Segment redirects of packd beside nginx's bare `return 302`, on Linux with nginx and wrk.

    cargo build --release && python3 benches/players.py target/release/packd

Each server has one thread on one core, and wrk has another core. Both get the same requests: a
segment of each session in turn, in a shuffled order. packd stores its pool and checks signatures.
"""

import argparse
import hmac
import http.client
import os
import random
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

KEY = "the-key-of-the-benchmark-and-nothing-else"
TITLES = 1000
VIEWERS_PER_BIN = 100
CONNECTIONS = 64

# It is also every bin, so that a session finds its playlist.
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
http {
    access_log off; keepalive_requests 1000000000;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    scgi_temp_path t; uwsgi_temp_path t;
    server { listen 127.0.0.1:%d; return 302 http://127.0.0.1/title/0.ts; }
    server { listen 127.0.0.1:%d; return 200 "#EXTM3U\n"; }
}
"""

WRK = """
local requests, count, last = {}, 0, 0
function init()
    for path in io.lines("paths") do
        count = count + 1
        requests[count] = wrk.format("GET", path)
    end
end
function request()
    last = last % count + 1
    return requests[last]
end
"""


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def on_core(index: int) -> list[str]:
    return ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[index])]


@contextmanager
def running(command: list[str], folder: Path, port: int) -> Iterator[int]:
    """Gives the process's id once it listens."""
    with subprocess.Popen(on_core(0) + command, cwd=folder) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        yield process.pid
                        return
                time.sleep(0.05)
            raise SystemExit(f"{command[0]} did not start")
        finally:
            process.kill()


def packd_config(sessions: int, players: int, metrics: int, bins: int) -> str:
    url = f"http://127.0.0.1:{bins}"
    count = sessions // VIEWERS_PER_BIN + 1
    fleet = [
        f"{{name='s{n}', capacity={VIEWERS_PER_BIN}, url='{url}'}}"
        for n in range(count)
    ]
    return f"""
        listen = '127.0.0.1:0'
        http = '127.0.0.1:{metrics}'
        data_dir = 'data'
        log.level = 'warn'
        [players]
        listen = '127.0.0.1:{players}'
        link_keys = 'keys'
        starts_per_second = 1e6
        starts_per_second_per_address = 1e6
        [pools.films]
        player_size = 1
        player_ttl_seconds = 3600
        reoptimize.mode = 'off'
        bins = [{",".join(fleet)}]
    """


def start_sessions(port: int, count: int) -> list[str]:
    """Gives the path of a segment in each. Many connections take turns, to share the syncs."""
    expires, paths = int(time.time()) + 3600, list[str]()
    connections = [
        http.client.HTTPConnection("127.0.0.1", port) for _ in range(CONNECTIONS)
    ]
    while len(paths) < count:
        asked = connections[: count - len(paths)]
        for number, connection in enumerate(asked, len(paths)):
            title = f"title-{number % TITLES}"
            text = f"films\n{title}\nexpires={expires}"
            signature = hmac.new(KEY.encode(), text.encode(), "sha256").hexdigest()
            link = f"/films/{title}/index.m3u8?expires={expires}&signature={signature}"
            connection.request("GET", link)
        for connection in asked:
            response = connection.getresponse()
            body = response.read()
            assert response.status == 302, body
            paths.append(
                response.headers["Location"].replace("index.m3u8", "segment-100.ts")
            )
    return paths


def metric(port: int, series: str) -> float:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(series))


def cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def load(folder: Path, process: int, port: int, seconds: int) -> tuple[float, float]:
    """Gives the requests a second, and the server's microseconds of CPU for each."""
    before = cpu_seconds(process)
    command = f"wrk -t1 -c{CONNECTIONS} -d{seconds} -s wrk.lua http://127.0.0.1:{port}"
    report = subprocess.check_output(
        on_core(-1) + command.split(), cwd=folder, text=True
    )
    found = re.search(r"(\d+) requests in.*Requests/sec: +([\d.]+)", report, re.DOTALL)
    assert found and "Non-2xx or 3xx" not in report and "Socket errors" not in report, (
        report
    )
    return float(found[2]), (cpu_seconds(process) - before) * 1e6 / int(found[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packd", type=Path, help="a release build")
    parser.add_argument("--sessions", type=int, default=100_000)
    parser.add_argument(
        "--seconds", type=int, default=5, help="for each server in each round"
    )
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    bare, bins, players, metrics = free_ports(4)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "nginx.conf").write_text(NGINX % (bare, bins))
        (folder / "packd.toml").write_text(
            packd_config(arguments.sessions, players, metrics, bins)
        )
        (folder / "keys").write_text(KEY)
        (folder / "wrk.lua").write_text(WRK)
        nginx = ["nginx", "-p", name, "-c", "nginx.conf"]
        packd = [
            str(arguments.packd.resolve()),
            "serve",
            "--config=packd.toml",
            "--threads=1",
        ]
        servers = {
            server: (stack.enter_context(running(command, folder, port)), port)
            for server, command, port in [
                ("nginx", nginx, bare),
                ("packd", packd, players),
            ]
        }
        paths = start_sessions(players, arguments.sessions)
        random.Random(1).shuffle(paths)
        (folder / "paths").write_text("\n".join(paths))
        revision = metric(metrics, "packd_revision{")
        rounds = [
            {
                server: load(folder, *at, arguments.seconds)
                for server, at in servers.items()
            }
            for _ in range(arguments.rounds)
        ]
        assert metric(metrics, "packd_items{") == arguments.sessions
        assert metric(metrics, "packd_revision{") == revision, "a renewal was written"
    rate, cpu = (
        {
            server: statistics.median(one[server][at] for one in rounds)
            for server in servers
        }
        for at in range(2)
    )
    for server in servers:
        print(
            f"{server}: {rate[server]:,.0f} redirects a second, {cpu[server]:.1f} µs of CPU each"
        )
    print(
        f"with {arguments.sessions:,} sessions packd has {rate['packd'] / rate['nginx']:.2f} of "
        f"nginx's rate, and {cpu['nginx'] / cpu['packd']:.2f} of its redirects per CPU second"
    )


if __name__ == "__main__":
    main()
