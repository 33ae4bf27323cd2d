use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::thread;

use keystore_password::{Error, Password, SocketAddress, Source, StandardInput, key_file};

fn read(source: Source) -> Result<Password, Error> {
    source.read("Password", StandardInput::Reserved)
}

fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

#[test]
fn an_exposed_file_is_refused_with_the_chmod_that_mends_it() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("my pw");
    fs::write(&path, "pw\n").unwrap();
    chmod(&path, 0o640);
    chmod(directory.path(), 0o755);
    let refusal = || read(Source::File(path.clone())).unwrap_err().to_string();
    assert!(refusal().ends_with(&format!("chmod 600 '{}'", path.display())));
    chmod(&path, 0o600);
    let real = directory.path().canonicalize().unwrap();
    assert!(refusal().ends_with(&format!("chmod 700 {}", real.display())));
    chmod(directory.path(), 0o700);
    assert_eq!(read(Source::File(path)).unwrap().expose(), b"pw");
}

#[test]
fn a_failing_command_gives_no_password_and_is_not_quoted() {
    let error = read(Source::Command("echo hunter2; exit 3".into()))
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("exit status: 3") && !error.contains("hunter2"),
        "{error}"
    );
    assert!(matches!(
        read(Source::Command("true".into())),
        Err(Error::Empty)
    ));
    assert!(matches!(
        read(Source::Command("yes".into())),
        Err(Error::TooLong)
    ));
}

#[test]
fn a_descriptor_of_this_process_is_not_a_password() {
    let own = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    for number in [own.as_raw_fd(), 900, -1] {
        assert!(matches!(
            read(Source::Descriptor(number)),
            Err(Error::ClosedDescriptor(_))
        ));
    }
    assert!(matches!(
        read(Source::Descriptor(0)),
        Err(Error::StandardInputTaken)
    ));
}

#[test]
fn a_unix_socket_may_stay_open_after_its_line() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("s");
    let listener = UnixListener::bind(&path).unwrap();
    let server = thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        client.write_all(b"pw\r\n").unwrap();
        client.read(&mut [0]).unwrap()
    });
    let address = SocketAddress::parse(&path).unwrap();
    assert_eq!(read(Source::Socket(address)).unwrap().expose(), b"pw");
    assert_eq!(server.join().unwrap(), 0);
}

#[test]
fn a_loopback_port_serves_a_password() {
    for host in ["127.0.0.1", "localhost"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        thread::spawn(move || listener.accept().unwrap().0.write_all(b"pw").unwrap());
        let address = SocketAddress::parse(format!("{host}:{port}")).unwrap();
        assert_eq!(read(Source::Socket(address)).unwrap().expose(), b"pw");
    }
}

#[test]
fn only_local_addresses_parse() {
    for local in [
        "127.0.0.1:1",
        "127.8.9.1:1",
        "[::1]:1",
        "LOCALHOST:1",
        "s",
        "./a:b",
        "/a/b",
    ] {
        assert!(SocketAddress::parse(local).is_ok(), "{local}");
    }
    let others = [
        "192.0.2.1:80",
        "0.0.0.0:80",
        "[::]:80",
        "[2001:db8::1]:80",
        "example.org:80",
        "localhost.example.org:80",
        "127.0.0.1.example.org:80",
        "tcp://127.0.0.1:80",
        "localhost:65536",
        "localhost:",
        ":80",
        "",
    ];
    for other in others {
        assert!(
            matches!(SocketAddress::parse(other), Err(Error::NotLoopback)),
            "{other}"
        );
    }
}

#[test]
fn a_key_file_is_private_and_never_replaced() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("keys/a.key");
    assert!(key_file::generate(&path).unwrap());
    let key = fs::read(&path).unwrap();
    assert!(!key_file::generate(&path).unwrap());
    assert_eq!(key.len(), 80);
    assert_eq!(read(Source::File(path.clone())).unwrap().expose(), key);
    fs::write(&path, &key[1..]).unwrap();
    assert!(matches!(key_file::read(&path), Err(Error::NotAKeyFile(_))));
}
