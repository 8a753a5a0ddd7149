"""Makes a film with ffmpeg, and serves it from two file servers that know nothing of packd.

Each request is printed with its server's name, so you can see a viewer move from one to the other.
"""

import argparse
import functools
import signal
import subprocess
import sys
import tempfile
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


def make_film(folder: Path, seconds: int) -> None:
    """Writes a test card with a clock, as HLS with segments of two seconds."""
    folder.mkdir()
    command = (
        f"ffmpeg -nostdin -v error -f lavfi -i testsrc=size=480x270:rate=15:duration={seconds} "
        "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 30 "
        "-f hls -hls_time 2 -hls_playlist_type vod -hls_segment_filename %d.ts index.m3u8"
    )
    try:
        subprocess.run(command.split(), cwd=folder, check=True)
    except FileNotFoundError:
        sys.exit("error: making the film needs ffmpeg")


def serve(name: str, port: int, folder: str) -> None:
    class Handler(SimpleHTTPRequestHandler):
        def end_headers(self) -> None:
            # A browser that was redirected here sends `Origin: null`, so only * will do.
            self.send_header("Access-Control-Allow-Origin", "*")
            super().end_headers()

        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            print(f"server {name}: {code} {ascii(self.requestline)[1:-1]}", flush=True)

    try:
        handler = functools.partial(Handler, directory=folder)
        server = ThreadingHTTPServer(("127.0.0.1", port), handler)
    except OSError as error:
        sys.exit(f"error: cannot listen on port {port}: {error.strerror}")
    threading.Thread(target=server.serve_forever, daemon=True).start()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--ports", type=int, nargs=2, default=[8001, 8002], metavar=("A", "B")
    )
    parser.add_argument(
        "--seconds", type=int, default=120, help="the length of the film"
    )
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        make_film(Path(folder, "clock"), arguments.seconds)
        for name, port in zip("ab", arguments.ports, strict=True):
            serve(name, port, folder)
        print('servers a and b have the title "clock"; Ctrl-C ends them', flush=True)
        try:
            threading.Event().wait()
        except KeyboardInterrupt:
            pass


if __name__ == "__main__":
    main()
