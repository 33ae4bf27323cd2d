"""Has akt and older tools change one wallet in random turns, and checks that all of it is kept.
Then shows what each change by an older tool does to the recipients past the seventh slot.

Usage: older_tools.py AKT RELEASE [ADA]

RELEASE is akt 0.1. ADA is the Ada tool. AKT_SEED chooses other histories, and
AKT_HISTORIES how many there are.
"""

import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

AKT, RELEASE, *ADA = (str(Path(argument).resolve()) for argument in sys.argv[1:])
# The Ada tool scrambles values that grow past one run, so none here does.
SIZES = [1, 30, 3984, 9000]
NAMES = [f"{index:02}" + "n" * (index % 4 * 300) for index in range(24)]
CHEAP = ["--counter-range", "1:1"]
BLOCK = 4096
NEWS = "another tool has written"
TALLY: Counter[str] = Counter()


class History:
    def __init__(self, seed: int) -> None:
        self.seed, self.dice = seed, random.Random(seed)
        self.path = f"{seed}.akt"
        self.values: dict[str, str] = {}
        self.has_second_password = False
        self.steps: list[str] = []

    def run(self, tool: str, command: str, *operands: str, password: str = "pw") -> subprocess.CompletedProcess[str]:
        # With several threads, the Ada tool hangs now and then.
        threads = ["-t", "1"] if tool in ADA else []
        line = [tool, *threads, command, self.path, "-p", password, *operands]
        return subprocess.run(line, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False, timeout=5 if tool in ADA else 120)

    def require(self, condition: object, what: str) -> None:
        if not condition:
            sys.exit(f"history {self.seed}: {what}\nafter: {', '.join(self.steps)}")

    def do(self, tool: str, command: str, *operands: str) -> None:
        who = {AKT: "akt", RELEASE: "release"}.get(tool, "ada")
        self.steps.append(f"{who} {command} {operands[0][:2] if operands else ''}")
        TALLY[who] += 1
        done = self.run(tool, command, *operands)
        self.require(done.returncode == 0, f"{command} failed: {done.stderr}")

    def change(self, tool: str) -> None:
        dice, is_ada = self.dice, tool in ADA
        name, other = dice.sample(NAMES, 2)
        action = dice.choice(["set"] * 5 + ["remove"] * 3 + ["rename", "slot", "compact", "rekey"])
        if action == "slot" and self.has_second_password:
            self.do(tool, "password-remove", "--slot", "2")
            self.has_second_password = False
        elif action == "slot":
            self.do(tool, "password-add", "--new-password", "second", *CHEAP)
            self.has_second_password = True
        elif action == "compact" and not is_ada:
            self.do(tool, "compact")
        elif action == "rekey" and not is_ada:
            self.do(tool, "rekey", "--force", *["--other-password", "second"] * self.has_second_password)
        elif action == "rename" and not is_ada and name in self.values and other not in self.values:
            self.do(tool, "rename", name, other)
            self.values[other] = self.values.pop(name)
        elif name in self.values and (action == "remove" or is_ada):
            # That tool can damage a value that it writes over.
            self.do(tool, "remove", name)
            del self.values[name]
        else:
            self.values[name] = dice.randbytes(9000).hex()[: dice.choice(SIZES)]
            self.do(tool, "set", name, self.values[name])

    def take_turn(self, tool: str) -> bool:
        """The Ada tool damages some wallets by itself, or hangs. akt 0.1 judges that, and
        such a turn is taken back."""
        if tool not in ADA:
            self.change(tool)
            return True
        files = {path: path.read_bytes() for path in [Path(self.path), *Path(str(self.seed)).glob("*")]}
        before = dict(self.values), self.has_second_password, list(self.steps)
        try:
            self.change(tool)
            self.check(RELEASE)
            return True
        except (SystemExit, subprocess.TimeoutExpired):
            TALLY["taken back"] += 1
            for path, content in files.items():
                path.write_bytes(content)
            self.values, self.has_second_password, self.steps = before
            return False

    def check(self, tool: str) -> str:
        """Returns what the tool said beside the values."""
        names = sorted(self.values)
        read = self.run(tool, "get", *names) if names else self.run(tool, "list")
        self.require(read.returncode == 0, f"{tool} cannot read: {read.stderr}")
        self.require(not names or read.stdout.split() == [self.values[it] for it in names], f"{tool} misreads")
        if tool == AKT:
            rows = self.run(tool, "list").stdout.splitlines()[1:]
            self.require({row.split()[0] for row in rows} - {"kid"} == set(names), "other names are listed")
            opens = self.run(tool, "list", password="second").returncode == 0
            self.require(opens == self.has_second_password, "the second password is wrong")
        return read.stderr

    def check_verdict(self) -> None:
        verdict = self.run(AKT, "verify")
        # The one case that cannot be told from a stale block: see docs/guard.md.
        if "entries that the directory lacks" in verdict.stdout and ADA:
            TALLY["undecided"] += 1
            verdict = self.run(AKT, "verify", "--repair", "--force")
        self.require(verdict.returncode == 0, f"not sound: {verdict.stdout}")

    def check_spares(self) -> None:
        whole = Path(self.path).read_bytes()
        own = [at for at in range(0, len(whole), BLOCK) if at == 0 or whole[at + 4 : at + 8] == b"\0\0\0\1" and whole[at] in (1, 2)]
        at = self.dice.choice(own)
        Path(self.path).write_bytes(whole[:at] + bytes(BLOCK) + whole[at + BLOCK :])
        self.check(AKT)
        Path(self.path).write_bytes(whole)

    def play(self) -> None:
        tools = [AKT, RELEASE, *ADA]
        self.do(AKT, "create", *CHEAP, *self.dice.choice([[], [], ["--split", "2"]]))
        if self.dice.random() < 0.5:
            self.do(AKT, "wallet-add", "kid", "--new-password", "kid", *CHEAP)
        for _ in range(16):
            turns = [it for it in self.dice.choices(tools, k=self.dice.randint(1, 3)) if self.take_turn(it)]
            if not turns:
                continue
            said = self.check(AKT)
            self.require((NEWS in said) == (turns[-1] != AKT), f"akt said {said!r}")
            self.require("damaged" not in said and "out of date" not in said, f"akt said {said!r}")
            self.require(NEWS not in self.run(AKT, "list").stderr, "akt said it twice")
            self.check(self.dice.choice(tools[1:]))
            self.check_verdict()
            if turns[-1] == AKT:
                self.check_spares()


class Team(History):
    """A wallet with a password, a GPG recipient and an age one, which only akt knows of."""

    def __init__(self, layout: list[str], with_child: bool) -> None:
        super().__init__(0)
        self.do(AKT, "create", "--force", *CHEAP, *layout, "--age", "recipient.txt", "--gpg", "first@example.org")
        self.do(AKT, "set", "name", "value")
        if with_child:
            self.do(AKT, "wallet-add", "kid", "--new-password", "kid", *CHEAP)

    def as_member(self) -> subprocess.CompletedProcess[str]:
        line = [AKT, "get", self.path, "--identity", "identity.txt", "name"]
        # So that no GPG key opens it instead.
        without_gpg = {**os.environ, "GNUPGHOME": os.devnull}
        return subprocess.run(line, env=without_gpg, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)

    def undergo(self, tool: str, change: list[str]) -> str:
        """Returns what became of the member. Unless that is nothing, both sides must be told."""
        self.require(self.run(tool, "get", "name").stdout == "value\n", f"{tool} cannot read")
        self.do(tool, *change)
        member, owner = self.as_member(), self.run(AKT, "list")
        fate = "kept"
        if member.returncode != 0:
            self.require("akt 0.1" in member.stderr, f"the member is told {member.stderr!r}")
            self.require("locked out" in owner.stderr, f"the owner is told {owner.stderr!r}")
            fate = "back after a change"
        self.do(AKT, "set", "later", "1")
        if self.as_member().returncode != 0:
            self.require("locked out" in self.run(AKT, "list").stderr, "the owner is told only once")
            self.do(AKT, "password-add", "--age", "recipient.txt")
            fate = "lapsed"
        member = self.as_member()
        self.require((member.stdout, member.stderr) == ("value\n", ""), f"the member gets {member}")
        self.check_verdict()
        return fate


def check_teams() -> None:
    subprocess.run(["age-keygen", "-o", "identity.txt"], check=True, stderr=subprocess.DEVNULL)
    subprocess.run(["age-keygen", "-y", "-o", "recipient.txt", "identity.txt"], check=True)
    for name in ("first", "second"):
        options = ["--batch", "--no-auto-key-locate", "--passphrase", "", "--quick-gen-key"]
        subprocess.run(["gpg", *options, f"{name}@example.org", "future-default"], check=True, stderr=subprocess.DEVNULL)
    password = ["password-add", "--new-password", "second", *CHEAP]
    gpg = ["password-add", "--gpg", "second@example.org"]
    # The release overwrites the roster's blocks only where it needs them, or cuts the file.
    at_risk = {"kept", "back after a change"}
    cases = [
        *((RELEASE, change, at_risk) for change in (["set", "other", "x" * 40_000], password, gpg, ["compact"])),
        (RELEASE, ["rekey", "--force"], {"lapsed"}),
        *((tool, change, {"kept"}) for tool in ADA for change in (["set", "other", "x" * 40_000], password, gpg)),
    ]
    for tool, change, fates in cases:
        for layout, with_child in (([], False), (["--split", "2"], False), ([], True)):
            team = Team(layout, with_child)
            fate = team.undergo(tool, change)
            team.require(fate in fates, f"the member is {fate}")
            TALLY[f"members {fate}"] += 1
    if not TALLY["members back after a change"]:
        sys.exit("no roster was wiped, so its backup went untested")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as directory:
        os.chdir(directory)
        for variable in ("HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR", "GNUPGHOME"):
            os.environ[variable] = directory
        first = int(os.environ.get("AKT_SEED", "1"))
        for seed in range(first, first + int(os.environ.get("AKT_HISTORIES", "6"))):
            History(seed).play()
        try:
            check_teams()
        finally:
            subprocess.run(["gpgconf", "--kill", "all"], check=False)
    print(f"every change was kept: {dict(TALLY)}")
