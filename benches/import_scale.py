"""Times `akt import` and `akt export` at 10,000 and 100,000 logins, each with a one-time secret.

Usage: import_scale.py AKT
"""

import json
import subprocess
import sys
import tempfile
import zipfile
from base64 import b32encode
from pathlib import Path
from typing import Callable

AKT = str(Path(sys.argv[1]).resolve())
SIZES = (10_000, 100_000)

Login = dict[str, str]


def logins(count: int) -> list[Login]:
    return [
        {
            "folder": f"folder {n % 1000}",
            "title": f"site {n}",
            "username": f"user{n}@example.org",
            "password": f"pw-{n * 2654435761:x}",
            "url": f"https://{n}.example/login",
            "totp": b32encode(n.to_bytes(10, "big")).decode(),
        }
        for n in range(count)
    ]


def csv(rows: list[Login]) -> str:
    return "\n".join([",".join(rows[0]), *(",".join(row.values()) for row in rows)])


def xml(rows: list[Login]) -> str:
    keys = {"title": "Title", "username": "UserName", "password": "Password", "url": "URL", "totp": "otp"}
    groups: dict[str, list[str]] = {}
    for row in rows:
        strings = (f"<String><Key>{key}</Key><Value>{row[ours]}</Value></String>" for ours, key in keys.items())
        groups.setdefault(row["folder"], []).append(f"<Entry>{''.join(strings)}</Entry>")
    content = "".join(f"<Group><Name>{name}</Name>{''.join(it)}</Group>" for name, it in groups.items())
    return f"<KeePassFile><Root><Group>{content}</Group></Root></KeePassFile>"


def bitwarden(rows: list[Login]) -> str:
    def item(row: Login) -> object:
        login = {key: row[key] for key in ("username", "password", "totp")}
        return {"name": row["title"], "folderId": row["folder"], "login": {"uris": [{"uri": row["url"]}], **login}}

    folders = [{"id": name, "name": name} for name in {row["folder"] for row in rows}]
    return json.dumps({"folders": folders, "items": [item(row) for row in rows]})


def one_password(rows: list[Login]) -> str:
    def item(row: Login) -> object:
        fields = [{"designation": key, "value": row[key]} for key in ("username", "password")]
        details = {"loginFields": fields, "sections": [{"fields": [{"value": {"totp": row["totp"]}}]}]}
        return {"overview": {"title": row["title"], "url": row["url"]}, "details": details}

    return json.dumps({"accounts": [{"attrs": {}, "vaults": [{"items": [item(row) for row in rows]}]}]})


WRITERS: dict[str, Callable[[list[Login]], str]] = {"csv": csv, "xml": xml, "json": bitwarden, "1pux": one_password}


def measure(folder: Path, command: str, *operands: str) -> str:
    """Processor time, which a busy machine changes least, and the most memory."""
    line = ["time", "-f", "%U %S %M", "-o", "used", AKT, command, "w.akt", "-p", "pw", *operands]
    subprocess.run(line, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    user, system, kib = map(float, (folder / "used").read_text().split())
    return f"{user + system:.1f} s, {kib / 1024:.0f} MiB"


def figures(count: int, folder: Path) -> dict[str, str]:
    def bring_in(file: str, *options: str) -> str:
        (folder / "w.akt").unlink(missing_ok=True)
        used = measure(folder, "import", file, "--create", "--counter-range", "1:1", *options)
        return f"{(folder / file).stat().st_size / 2**20:.1f} MiB: {used}"

    results, password = {}, ("--file-password", "pw")
    for name, write in WRITERS.items():
        if name == "1pux":
            with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("export.data", write(logins(count)))
        else:
            (folder / name).write_text(write(logins(count)))
        results[f"import {name}"] = bring_in(name)
    results["export csv"] = measure(folder, "export", "--format", "csv")
    results["export kdbx"] = measure(folder, "export", "-o", "out.kdbx", *password)
    results["import kdbx"] = bring_in("out.kdbx", *password)
    return results


def main() -> None:
    columns = []
    for count in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            columns.append(figures(count, Path(folder)))
    for work in columns[0]:
        print(f"| {work} | {' | '.join(column[work] for column in columns)} |")


main()
