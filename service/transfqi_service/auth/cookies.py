"""The console's cookie: an expiry time, signed with a full key.

Every replica can check it with nothing stored, it does not hold the key, and it ends when the key is removed.
"""

import hmac
import time
from hashlib import sha256

from transfqi_service.auth.roles import Keys

LIFETIME_SECONDS = 12 * 3600


def name_under(root: str) -> str:
    """A name for each prefix, since the cookie of a service at / also reaches one at /staging."""
    return "transfqi_console" + root.replace("/", ".")


def is_console(path: str) -> bool:
    """The cookie counts on these paths, and nowhere else."""
    return path in ("/", "/console") or path.startswith("/console/")


def issue(key: bytes) -> str:
    return _signed(str(int(time.time()) + LIFETIME_SECONDS), sha256(key).digest())


def is_valid(cookie: str, keys: Keys) -> bool:
    expiry = cookie.partition(".")[0]
    is_signed = cookie.isascii() and any(
        hmac.compare_digest(cookie, _signed(expiry, digest)) for digest in keys.full_digests()
    )
    return is_signed and time.time() < int(expiry)


def _signed(expiry: str, secret: bytes) -> str:
    return f"{expiry}.{hmac.digest(secret, f'console until {expiry}'.encode(), 'sha256').hex()}"
