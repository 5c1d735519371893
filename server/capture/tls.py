"""Encrypted connections to a camera, checked against a certificate if the user gave one."""

import re
import socket
import ssl
from collections.abc import Callable
from pathlib import Path

from codec.errors import RoistreamError

_CERTIFICATE = re.compile(f"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", re.DOTALL)


class Trust:
    """Trusts a certificate that the file holds, whatever its name and dates, which cameras seldom
    get right. Any other must be signed by one in the file, and be valid for the host.
    """

    def __init__(self, path: Path | None) -> None:
        self.checks = path is not None
        self._unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._unchecked.check_hostname, self._unchecked.verify_mode = False, ssl.CERT_NONE
        self._unchecked.set_ciphers("DEFAULT:@SECLEVEL=1")  # older cameras have no modern ones
        self._checked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._checked.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        self._pinned: list[bytes] = []
        if path is not None:
            try:
                blocks = _CERTIFICATE.findall(path.read_text("latin-1"))
                self._pinned = [ssl.PEM_cert_to_DER_cert(block) for block in blocks]
                self._checked.load_verify_locations(cadata=b"".join(self._pinned))
            except (ssl.SSLError, ValueError):
                raise RoistreamError(f"{path}: it holds no PEM certificate") from None
            except OSError as error:
                raise RoistreamError(f"{path}: {error.strerror}") from None

    def secure(self, connect: Callable[[], socket.socket], host: str) -> ssl.SSLSocket:
        """Nothing is sent before the check, which may take a second connection."""
        secured = self._unchecked.wrap_socket(connect(), server_hostname=host)
        if not self.checks or secured.getpeercert(binary_form=True) in self._pinned:
            return secured
        secured.close()
        return self._checked.wrap_socket(connect(), server_hostname=host)
