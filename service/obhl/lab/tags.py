"""Short tags that tell a caller whether what it holds is still current."""

import hashlib


def tag_of(identity: bytes) -> str:
    return hashlib.blake2b(identity, digest_size=12).hexdigest()
