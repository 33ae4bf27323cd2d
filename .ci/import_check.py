"""Imports every export of another password manager in a folder, and compares what comes of it.

Each file must be right, or be refused with its name and the way forward.

Usage: import_check.py AKT FOLDER
"""

import base64
import hashlib
import hmac
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any, Callable
from urllib.parse import parse_qs, urlsplit

import pykeepass
import yaml
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

AKT, FOLDER = (Path(argument).resolve() for argument in sys.argv[1:3])
PASSWORDS = {"keepass.kdbx": "correct horse battery staple", "bitwarden_encrypted_export.json": "a"}
REFUSALS = {"1password.1pif": "1PIF; export it as 1PUX", "keeper.csv": "for Keeper is --columns"}
FLAT = "1password.csv blur.csv dashlane.json keepass.csv myki.csv passman.csv synology.csv".split()
WITHOUT_NOTES = ["blur.csv"]
FIELDS = {"password": "password", "login": "username", "url": "url", "comments": "notes"}

Row = dict[str, Any]


class Wallet:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.akt("create", "--counter-range", "1:1").check_returncode()
        self.akt("history", "--keep", "20").check_returncode()

    def akt(self, command: str, *operands: str) -> subprocess.CompletedProcess[str]:
        line = [str(AKT), command, str(self.path), "-p", "pw", *operands]
        return subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    def values(self) -> dict[str, bytes]:
        entries = json.loads(self.akt("export").stdout)["entries"]
        return {
            it["name"]: it["value"].encode() if "value" in it else base64.b64decode(it["value_base64"])
            for it in entries
            if it["kind"] != "directory"
        }

    def field(self, name: str, key: str) -> str:
        return self.akt("get", "-n", name, "--field", key).stdout


def expected(name: str) -> list[Row]:
    return yaml.safe_load((FOLDER / "expected" / name).read_text())


def path_of(*parts: str) -> str:
    return re.sub("/+", "/", "/".join(parts)).strip("/")


def check_logins(wallet: Wallet, rows: list[Row], others: str = "") -> None:
    """Each row is one login, and there is no other but those that match `others`."""
    names = [name for name in wallet.values() if not name.startswith("otpauth.")]
    for row in rows:
        path = path_of(row.get("group", ""), row["title"])
        wanted = {ours: row.get(theirs) or "" for theirs, ours in FIELDS.items()}
        fitting = [
            name
            for name in names
            if re.fullmatch(re.escape(path) + r"( \(\d\))?", name)
            and all(wallet.field(name, key) == value for key, value in wanted.items())
        ]
        assert fitting, f"{path} is missing or wrong"
        names.remove(fitting[0])
    assert all(re.fullmatch(others, name) for name in names), f"there are also {names}"


def series(uri: str) -> tuple[object, ...]:
    """What decides an account's codes."""
    parts = urlsplit(uri)
    query = {key: values[0] for key, values in parse_qs(parts.query).items()}
    digits = "s" if query.get("encoder") == "steam" else query.get("digits", "6")
    secret = query["secret"].upper().rstrip("=")
    step = query.get("counter") if parts.netloc == "hotp" else query.get("period", "30")
    return parts.netloc, secret, digits, query.get("algorithm", "SHA1"), step


def check_accounts(wallet: Wallet, uris: list[str]) -> None:
    ours = [value.decode() for name, value in wallet.values().items() if name.startswith("otpauth.")]
    assert sorted(map(series, ours)) == sorted(map(series, uris)), "the accounts differ"


def check_common(wallet: Wallet, file: Path) -> None:
    rows = expected("main.yml")
    for row in rows:
        if file.name in FLAT:
            del row["group"]
        if file.name in WITHOUT_NOTES:
            row.pop("comments", None)
    check_logins(wallet, rows, "email/.*" if file.name == "dashlane.json" else "")
    text = file.read_text(encoding="utf-8-sig")
    if "462916" in text:
        assert wallet.field("aib" if file.name in FLAT else "Bank/aib", "pin") == "462916", "no pin"
    secrets = re.findall(",([a-z2-7]{32})$", text, re.MULTILINE)
    check_accounts(wallet, [f"otpauth://totp/?secret={secret}" for secret in secrets])


def check_authenticator(wallet: Wallet, _: Path) -> None:
    rows = expected("otp.yml")
    check_accounts(wallet, [row["otpauth"] for row in rows])
    assert list(wallet.values()) == [f"otpauth.{row['title']}" for row in rows], "the names differ"


def check_kdbx(wallet: Wallet, file: Path) -> None:
    rows, more = expected("main.yml"), expected("keepass-kdbx.yml")
    for row in rows:
        # This database has the title without its scheme.
        row["title"] = row["title"].removeprefix("https://")
    rows += [row for row in more if "otpauth" in row]
    check_logins(wallet, rows, r"Bank/aib\.attachments/.*|Group notes")
    check_accounts(wallet, [row["otpauth"] for row in more if "otpauth" in row])
    values = wallet.values()
    files = pykeepass.PyKeePass(file, PASSWORDS[file.name]).attachments
    assert {it.filename for it in files} == {row["title"] for row in more if row["group"] == "Bank"}
    for it in files:
        assert values[f"Bank/aib.attachments/{it.filename}"] == it.data, f"{it.filename} differs"
    for row in (row for row in more if row["group"].startswith("History/")):
        path = path_of(row["group"].removeprefix("History/"), row["title"])
        old = [wallet.akt("get", name, "--version", "1").stdout for name in values if name.startswith(path)]
        wanted = [row[key].replace("\n", "\n  ") for key in FIELDS if key in row]
        assert any(all(it in text for it in wanted) for text in old), f"{path} lacks its history"


def strings_in(value: object) -> list[str]:
    if isinstance(value, (dict, list)):
        members = value.values() if isinstance(value, dict) else value
        return [text for member in members for text in strings_in(member)]
    return [value] if isinstance(value, str) else []


def check_contains(values: dict[str, bytes], name: str, source: object) -> None:
    text = values[name].decode().replace("\n  ", "\n")
    assert all(it in text for it in strings_in(source)), f"{name} lacks a value"


def check_1pux(wallet: Wallet, file: Path) -> None:
    archive, values, rows = zipfile.ZipFile(file), wallet.values(), []
    for vault in json.loads(archive.read("export.data"))["accounts"][0]["vaults"]:
        for item in vault["items"]:
            overview, details = item["overview"], item["details"]
            name = path_of(vault["attrs"]["name"], overview["title"])
            fields = [field for section in details["sections"] for field in section["fields"]]
            check_contains(values, name, [[it["value"] for it in fields], overview.get("tags")])
            check_contains(values, name, [it["url"] for it in overview.get("urls", [])])
            row = {it["id"]: it["value"].get("concealed") for it in fields if it["id"] == "password"}
            row |= {"title": name, "url": overview.get("url"), "comments": details.get("notesPlain")}
            row |= {"password": details["password"]} if "password" in details else {}
            for it in details["loginFields"]:
                row[it["designation"].replace("username", "login")] = it["value"]
            rows.append(row)
            if document := details.get("documentAttributes"):
                content = archive.read(f"files/{document['documentId']}__{document['fileName']}")
                assert values[f"{name}.attachments/{document['fileName']}"] == content
    check_logins(wallet, rows, r".*\.attachments/.*")


def check_bitwarden(wallet: Wallet, file: Path) -> None:
    sealed, password = json.loads(file.read_text()), PASSWORDS[file.name].encode()
    key = hashlib.pbkdf2_hmac("sha256", password, sealed["salt"].encode(), sealed["kdfIterations"])
    iv, data, _mac = map(base64.b64decode, sealed["data"][2:].split("|"))
    cipher = Cipher(algorithms.AES(hmac.digest(key, b"enc\x01", "sha256")), modes.CBC(iv))
    plain = cipher.decryptor().update(data)
    export, rows = json.loads(plain[: -plain[-1]]), []
    folders = {folder["id"]: folder["name"] for folder in export["folders"]}
    for item in export["items"]:
        login, name = item.get("login", {}), path_of(folders.get(item["folderId"], ""), item["name"])
        check_contains(wallet.values(), name, [login, item.get("card"), item.get("fields")])
        urls = [it["uri"] for it in login.get("uris") or []]
        row = {"title": name, "login": login.get("username"), "password": login.get("password")}
        rows.append(row | {"url": next(iter(urls), ""), "comments": item["notes"]})
    assert rows
    check_logins(wallet, rows)


CHECKS: dict[str, Callable[[Wallet, Path], None]] = {
    "1PasswordExport.1pux": check_1pux,
    "aegis.json": check_authenticator,
    "andotp.json": check_authenticator,
    "bitwarden_encrypted_export.json": check_bitwarden,
    "keepass.kdbx": check_kdbx,
}


def check(wallet: Wallet, file: Path) -> str:
    options = ["--file-password", PASSWORDS[file.name]] if file.name in PASSWORDS else []
    result, verdict = wallet.akt("import", str(file), *options), "right"
    if file.name in REFUSALS:
        assert result.returncode == 1 and REFUSALS[file.name] in result.stderr, result.stderr
        assert not wallet.values(), "a refusal changed the wallet"
        advice = re.search(r"--columns \S+", result.stderr)
        if not advice:
            return "refused by name"
        result, verdict = wallet.akt("import", str(file), *advice[0].split()), "right as advised"
    assert result.returncode == 0, result.stderr
    CHECKS.get(file.name, check_common)(wallet, file)
    return verdict


def main() -> None:
    files = sorted(it for it in FOLDER.iterdir() if it.is_file() and it.name != "README.md")
    assert files, f"{FOLDER} is empty"
    with tempfile.TemporaryDirectory() as scratch:
        for index, file in enumerate(files):
            print(file.name, end=": ", flush=True)
            print(check(Wallet(Path(scratch) / f"{index}.akt"), file))


main()
