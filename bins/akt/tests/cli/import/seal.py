"""Encrypts standard input as Bitwarden or Aegis does, under the password `pw`.

Usage: seal.py pbkdf2 | argon2 | aegis
"""

import hashlib
import hmac
import json
import os
import sys
from base64 import b64encode

from argon2.low_level import Type, hash_secret_raw
from cryptography.hazmat.primitives import hashes, padding
from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand


def bitwarden(plain, uses_argon2):
    salt = b64encode(os.urandom(16))
    if uses_argon2:
        key = hash_secret_raw(b"pw", hashlib.sha256(salt).digest(), 3, 1024, 2, 32, Type.ID)
    else:
        key = hashlib.pbkdf2_hmac("sha256", b"pw", salt, 3)
    cipher_key, mac_key = (HKDFExpand(hashes.SHA256(), 32, it).derive(key) for it in (b"enc", b"mac"))

    def string(data):
        iv, padder = os.urandom(16), padding.PKCS7(128).padder()
        data = padder.update(data) + padder.finalize()
        data = Cipher(algorithms.AES(cipher_key), modes.CBC(iv)).encryptor().update(data)
        parts = (iv, data, hmac.digest(mac_key, iv + data, "sha256"))
        return "2." + "|".join(b64encode(part).decode() for part in parts)

    return {
        "encrypted": True, "passwordProtected": True, "salt": salt.decode(),
        "kdfType": int(uses_argon2), "kdfIterations": 3, "kdfMemory": 1, "kdfParallelism": 2,
        "encKeyValidation_DO_NOT_EDIT": string(b"check"), "data": string(plain),
    }


def aegis(plain):
    def seal(key, data):
        nonce = os.urandom(12)
        sealed = aead.AESGCM(key).encrypt(nonce, data, None)
        return sealed[:-16], {"nonce": nonce.hex(), "tag": sealed[-16:].hex()}

    master, salt = os.urandom(32), os.urandom(32)
    key, key_params = seal(hashlib.scrypt(b"pw", salt=salt, n=16, r=8, p=1, dklen=32), master)
    slot = {"type": 1, "key": key.hex(), "key_params": key_params, "n": 16, "r": 8, "p": 1, "salt": salt.hex()}
    content, params = seal(master, plain)
    return {"version": 1, "header": {"slots": [{"type": 2}, slot], "params": params}, "db": b64encode(content).decode()}


plain, kind = sys.stdin.buffer.read(), sys.argv[1]
print(json.dumps(aegis(plain) if kind == "aegis" else bitwarden(plain, kind == "argon2")))
