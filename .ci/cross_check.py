"""Churns wallets with akt, then has an independent reader of the format read them.

Usage: cross_check.py AKT READER
"""

import hashlib
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

AKT, READER = (str(Path(argument).resolve()) for argument in sys.argv[1:3])
FIXTURES = Path(__file__).resolve().parent.parent / "crates/keystore-core/tests/fixtures/ada"
SIZES = [0, 1, 16, 3983, 3984, 3985, 4000, 9000, 270_000, 600_000]
NAMES = [letter * length for letter in "abcd" for length in (1, 60, 2900)]
CHEAP = ["--counter-range", "1:1"]


class Wallet:
    """A wallet, or the child `kid` in it, and the digests of what it should hold."""

    def __init__(self, path: str, password: str = "pw", in_child: bool = False) -> None:
        self.path, self.password, self.in_child = path, password, in_child
        self.expected: dict[str, str] = {}

    def akt(self, command: str, *operands: str, value: bytes = b"") -> None:
        child = ["--child", "kid", "--child-password", "kid"] if self.in_child else []
        line = [AKT, command, self.path, "-p", self.password, *child, *operands]
        subprocess.run(line, input=value, stdout=subprocess.DEVNULL, check=True)

    def read(self, *options: str) -> dict[str, str]:
        child = ["--child", "kid", "kid"] if self.in_child else []
        line = [sys.executable, READER, self.path, "-p", self.password, *child, *options]
        entries = json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout)
        return {
            name: entry["sha256"]
            for name, entry in entries.items()
            if entry["kind"] not in ("wallet", "directory") and not name.startswith(".akt/")
        }

    def store_tree(self, dice: random.Random) -> None:
        for index in range(120):
            path, value = Path(f"tree/{index % 7}/{index}"), dice.randbytes(dice.choice(SIZES[:8]))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(value)
            self.expected[str(path)] = hashlib.sha256(value).hexdigest()
        self.akt("store", "tree")

    def churn(self, dice: random.Random) -> None:
        self.store_tree(dice)
        for _ in range(80):
            name, old = dice.choice(NAMES), dice.choice(sorted(self.expected))
            action = dice.choice(["store", "store", "remove", "rename"])
            if action == "remove":
                self.akt("remove", old)
                del self.expected[old]
            elif action == "rename" and name not in self.expected:
                self.akt("rename", old, name)
                self.expected[name] = self.expected.pop(old)
            else:
                value = dice.randbytes(dice.choice(SIZES))
                self.akt("store", "--", name, value=value)
                self.expected[name] = hashlib.sha256(value).hexdigest()

    def check(self, stage: str, *options: str) -> None:
        if self.read(*options) != self.expected:
            sys.exit(f"{self.path}, {stage}: the reader found other contents")
        print(f"{self.path}, {stage}: {len(self.expected)} values agree")


def main() -> None:
    dice = random.Random(1815)
    for path, options in [("plain.akt", []), ("split.akt", ["--split", "3"])]:
        root, child = Wallet(path), Wallet(path, in_child=True)
        root.akt("create", *CHEAP, *options)
        root.churn(dice)
        root.check("churned", "--strict")
        root.akt("compact")
        root.check("compacted", "--strict")
        root.akt("wallet-add", "kid", "--new-password", "kid", *CHEAP)
        child.churn(dice)
        root.churn(dice)
        child.check("child churned", "--strict")
        root.akt("rekey", "--child-password", "kid")
        root.check("rekeyed", "--strict")
        child.check("child rekeyed", "--strict")

    Path("ada.akt").write_bytes((FIXTURES / "basic.akt").read_bytes())
    ada = Wallet("ada.akt", "correct horse")
    ada.expected = ada.read()
    ada.churn(dice)
    ada.check("churned")
    ada.akt("rekey")
    ada.check("rekeyed", "--strict")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        os.environ.update(HOME=directory, XDG_CONFIG_HOME=directory, XDG_RUNTIME_DIR=directory)
        main()
