"""Makes and shows KeePass databases with pykeepass.

Usage: keepass.py make FILE CIPHER | keepass.py show FILE [KEY_FILE]
"""

import json
import sys
from datetime import datetime, timezone

import pykeepass

PASSWORD = "sésame"
S = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"


def make(path, cipher):
    database = pykeepass.create_database(path, PASSWORD)
    header = database.kdbx.header
    fields = header.value.dynamic_header
    fields.kdf_parameters.data.dict["I"].value = 1
    fields.kdf_parameters.data.dict["M"].value = 1 << 20
    fields.cipher_id.data = cipher
    if cipher == "chacha20":
        fields.encryption_iv.data = fields.encryption_iv.data[:12]
    header.pop("data", None)

    web = database.add_group(database.root_group, "Web & <more>")
    shops = database.add_group(web, "Läden")
    mail = database.add_entry(
        web, "Mail", " me ", "older", url="https://m.example/?a=1&b=2", notes="one\r\n\n  two\nurl: x",
        tags=["a", "b"], expiry_time=datetime(2031, 2, 3, 4, 5, 6, tzinfo=timezone.utc),
    )
    mail.save_history()
    mail.password = " p<&>\"'\\ w€ "
    for key, value in {
        "PIN": " 12",
        "Recovery codes": "a\nb\n",
        "email": "me@example.org",
        "KP2A_URL": "https://second.example",
    }.items():
        mail.set_custom_property(key, value)
    mail.otp = f"otpauth://totp/Mail:me?secret={S}&digits=8"
    shared = database.add_binary(bytes(range(256)) * 5000)
    mail.add_attachment(shared, "scan.bin")
    mail.add_attachment(database.add_binary(b"text\n"), "note.txt")
    mail.add_attachment(database.add_binary(b""), "empty")

    shop = database.add_entry(shops, "https://shop.example", "you", "two\nlines")
    shop.add_attachment(shared, "same.bin")
    steam = database.add_entry(database.root_group, "Game", "player", "")
    steam.otp = f"otpauth://totp/Game:player?secret={S}&digits=5&encoder=steam"
    document = database.add_entry(shops, "terms.pdf", "", "")
    document.add_attachment(database.add_binary(b"%PDF\0"), "terms.pdf")
    database.trash_entry(database.add_entry(web, "Deleted", "gone", "gone"))
    database.save()


def show(path, key_file=None):
    database = pykeepass.PyKeePass(path, PASSWORD, key_file)
    shown = {}
    for entry in database.entries:
        if entry.group != database.recyclebin_group:
            strings = {it.findtext("Key"): it.findtext("Value") for it in entry._element.findall("String")}
            shown[" > ".join(entry.path)] = {
                "strings": {key: value for key, value in strings.items() if value},
                "tags": entry.tags,
                "times": [str(it) for it in (entry.ctime, entry.mtime, entry.expires and entry.expiry_time)],
                "files": {it.filename: it.data.hex() for it in entry.attachments},
            }
    kdf = database.kdbx.header.value.dynamic_header.kdf_parameters.data.dict["$UUID"].value
    print(json.dumps({"version": database.version, "kdf": kdf.hex(), "entries": shown}))


{"make": make, "show": show}[sys.argv[1]](*sys.argv[2:])
