"""Answering a camera's demand for a login, in HTTP or RTSP: Basic, or a digest of RFC 7616."""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable

from codec.errors import RoistreamError

REFUSED = "the camera refused the user name or password"
_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA256": "sha256", "SHA-512-256": "sha512_256"}
_TERM = re.compile(r'([\w.+-]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^,\s]*)))?')

Challenge = tuple[str, dict[str, str]]  # a scheme, and its parameters


class Login:
    """Text here is Latin-1, as in a header, so that any bytes pass unchanged."""

    def __init__(self, user: bytes, password: bytes) -> None:
        self._user, self._password = user.decode("latin-1"), password.decode("latin-1")
        self._challenge: Challenge | None = None
        self._uses = 0

    def accept(self, headers: Iterable[str]) -> None:
        """Take up the first usable digest that WWW-Authenticate offers, or else Basic."""
        if not (self._user or self._password):
            raise RoistreamError("the camera needs a user name and password")
        offered = [challenge for header in headers for challenge in _challenges(header)]
        digests = [c for c in offered if c[0] == "digest" and _algorithm(c[1]) in _HASHES]
        usable = digests or [c for c in offered if c[0] == "basic"]
        if not offered:
            raise RoistreamError(REFUSED)
        if not usable:
            scheme, terms = offered[0]
            kind = f"{_algorithm(terms)} digest" if scheme == "digest" else scheme.upper()
            raise RoistreamError(f"the camera asks for {kind[:40]} logins, which are not supported")
        self._challenge, self._uses = usable[0], 0

    def authorization(self, method: str, uri: str) -> str | None:
        """The header for a request, once the camera has asked for one."""
        if self._challenge is None:
            return None
        scheme, terms = self._challenge
        if scheme == "digest":
            return self._digest(terms, method, uri)
        pair = f"{self._user}:{self._password}".encode("latin-1")
        return f"Basic {base64.b64encode(pair).decode()}"

    def _digest(self, terms: dict[str, str], method: str, uri: str) -> str:
        def hashed(*parts: str) -> str:
            text = ":".join(parts).encode("latin-1")
            return hashlib.new(_HASHES[_algorithm(terms)], text).hexdigest()

        self._uses += 1
        realm, nonce = terms.get("realm", ""), terms.get("nonce", "")
        count, own_nonce = f"{self._uses:08x}", secrets.token_hex(8)
        secret = hashed(self._user, realm, self._password)
        if terms.get("algorithm", "").lower().endswith("-sess"):
            secret = hashed(secret, nonce, own_nonce)
        counted = "auth" in re.split(r"[,\s]+", terms.get("qop", ""))
        salt = (nonce, count, own_nonce, "auth") if counted else (nonce,)
        quoted = {"username": self._user, "realm": realm, "nonce": nonce, "uri": uri}
        quoted["response"] = hashed(secret, *salt, hashed(method, uri))
        if "opaque" in terms:
            quoted["opaque"] = terms["opaque"]
        fields = [f"{name}={_quoted(value)}" for name, value in quoted.items()]
        if "algorithm" in terms:
            fields.append(f"algorithm={terms['algorithm']}")
        if counted:
            fields += ["qop=auth", f"nc={count}", f'cnonce="{own_nonce}"']
        return f"Digest {', '.join(fields)}"


def _challenges(header: str) -> list[Challenge]:
    challenges: list[Challenge] = []
    for term in _TERM.finditer(re.sub(r"[\r\n]", " ", header)):
        if term.lastindex == 1:
            challenges.append((term[1].lower(), {}))
        elif challenges:
            challenges[-1][1][term[1].lower()] = term[3] or re.sub(r"\\(.)", r"\1", term[2] or "")
    return challenges


def _algorithm(terms: dict[str, str]) -> str:
    return terms.get("algorithm", "MD5").upper().removesuffix("-SESS")


def _quoted(text: str) -> str:
    """A control character would end the header."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(r"[\0-\x1f]", " ", text)) + '"'
