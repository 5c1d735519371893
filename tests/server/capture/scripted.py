"""Loopback cameras that speak HTTP or RTSP byte by byte, with the habits of small real ones."""

import base64
import hashlib
import io
import re
import socket
import socketserver
import struct
import threading
from contextlib import suppress
from functools import cache
from urllib.request import parse_http_list, parse_keqv_list

import av
from PIL import Image

from tests.server.capture.cameras import secured

SDP = "v=0\r\ns=x\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:v\r\n"


def image(level=100, kind="JPEG", **options):
    data = io.BytesIO()
    Image.new("L", (64, 48), level).save(data, kind, **options)
    return data.getvalue()


@cache
def keyframe():
    """The NAL units of one H.264 picture."""
    coder = av.CodecContext.create("libx264", "w")
    coder.width, coder.height, coder.pix_fmt = 64, 48, "yuv420p"
    frame = av.VideoFrame.from_image(Image.new("RGB", (64, 48))).reformat(format="yuv420p")
    data = b"".join(map(bytes, coder.encode(frame) + coder.encode(None)))
    return [unit.rstrip(b"\0") for unit in data.split(b"\0\0\1")[1:]]


class Peer(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            while lines := list(iter(lambda: self.rfile.readline().decode().strip(), "")):
                self.method, self.uri, _ = lines[0].split()
                pairs = (line.partition(":") for line in lines[1:])
                self.headers = {name.lower(): value.strip() for name, _, value in pairs}
                self.server.requests.append((self.method, self.uri, self.headers))
                if not self.server.respond(self):
                    return

    def send(self, *parts):
        self.wfile.write(b"".join(p.encode() if isinstance(p, str) else p for p in parts))

    def is_logged_in(self, user, password):
        scheme, _, given = self.headers.get("authorization", "").partition(" ")
        if scheme != "Digest":
            return base64.b64decode(given).decode() == f"{user}:{password}"
        terms = parse_keqv_list(parse_http_list(given))

        def hashed(*parts):
            name = terms.get("algorithm", "MD5").replace("SHA-", "sha").replace("-", "_")
            return hashlib.new(name, ":".join(parts).encode()).hexdigest()

        salt = [terms[name] for name in ("nc", "cnonce", "qop") if name in terms]
        secret, request = hashed(user, "cam", password), hashed(self.method, self.uri)
        return terms["response"] == hashed(secret, "n", *salt, request)


def challenges(*algorithms):
    digest = 'Digest realm="cam", nonce="n", qop="auth", algorithm={}'
    offers = (a if a in ("Basic", "NTLM") else digest.format(a) for a in algorithms)
    return "".join(f"WWW-Authenticate: {offer}\r\n" for offer in offers)


class Scripted(socketserver.ThreadingTCPServer):
    """`respond(peer)` answers each request, and returns true to keep the connection."""

    daemon_threads = True

    def __init__(self, respond, certificate=None):
        super().__init__(("127.0.0.1", 0), Peer)
        if certificate:
            self.socket = secured(self.socket, certificate)
        self.respond, self.requests, self.closing = respond, [], threading.Event()
        self.place = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *exception):
        self.closing.set()
        self.shutdown()
        self.server_close()


class RtspCamera(Scripted):
    """`tcp` and `udp` say how it takes each transport: "plays", a status, "other" (it answers with
    the other transport), "hangs up", "mute" (no answer) or "silent" (no packets).
    """

    def __init__(self, tcp="plays", udp="plays", wake=0, login=None, offers=(), certificate=None):
        self.habits, self.wake = {"tcp": tcp, "udp": udp}, wake
        self.login, self.offers, self.tried = login, offers, []
        super().__init__(self._respond, certificate)

    def _respond(self, peer):
        status, extra, body = 200, "", ""
        if self.login and not peer.is_logged_in(*self.login):
            status, extra = 401, challenges(*self.offers)
        elif peer.method == "DESCRIBE":
            body = SDP
        elif "multicast" in peer.headers.get("transport", ""):
            status = 461
        elif peer.method == "SETUP":
            asked = re.search(r"client_port=(\d+)", peer.headers["transport"])
            peer.port = int(asked[1]) if asked else None
            self.tried.append("udp" if asked else "tcp")
            peer.habit = habit = self.habits[self.tried[-1]]
            if habit in ("hangs up", "mute"):
                return habit == "mute"
            status = habit if isinstance(habit, int) else 200
            udp = (
                f"RTP/AVP;unicast;client_port={peer.port or 0};server_port={self.server_address[1]}"
            )
            over_udp = bool(asked) != (habit == "other")
            transport = udp if over_udp else "RTP/AVP/TCP;unicast;interleaved=0-1"
            extra = f"Transport: {transport}\r\nSession: 1\r\n"
        head = f"RTSP/1.0 {status} Status\r\nCSeq: {peer.headers['cseq']}\r\n{extra}"
        peer.send(head, f"Content-Length: {len(body)}\r\n\r\n", body)
        if peer.method == "PLAY" and status == 200 and peer.habit == "plays":
            threading.Thread(target=self._play, args=(peer,), daemon=True).start()
        return True

    def _play(self, peer):
        self.closing.wait(self.wake)
        units = keyframe()
        with socket.socket(type=socket.SOCK_DGRAM) as udp, suppress(OSError, ValueError):
            for frame in range(1000):
                if self.closing.wait(0.04) or peer.wfile.closed:
                    return
                for n, unit in enumerate(units, 1):
                    kind, sequence = 96 | 128 * (n == len(units)), frame * len(units) + n
                    packet = struct.pack(">BBHII", 128, kind, sequence, frame * 3600, 7) + unit
                    if peer.port:
                        udp.sendto(packet, ("127.0.0.1", peer.port))
                    else:
                        peer.send(b"$\0", len(packet).to_bytes(2), packet)
