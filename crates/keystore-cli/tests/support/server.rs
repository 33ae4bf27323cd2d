//! `rclone serve` on loopback, for the tests of the stores and of the command line.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub const USER: &str = "tester";
pub const SECRET: &str = "sesame/Zq81+";
/// The milliseconds for which a server remembers its files. With none, it spins.
const MEMORY: u64 = 50;

pub struct Server {
    process: Child,
    home: tempfile::TempDir,
    protocol: &'static str,
    pub port: u16,
}

impl Server {
    /// `protocol` is `s3`, `sftp` or `webdav`. It serves a folder `bucket`.
    pub fn start(protocol: &'static str, options: &[&str]) -> Self {
        let home = tempfile::tempdir().unwrap();
        fs::create_dir_all(home.path().join("served/bucket")).unwrap();
        let log = home.path().join("log");
        let mut command = rclone(home.path());
        command.args(["serve", protocol, "served", "--addr", "127.0.0.1:0"]);
        command
            .arg(format!("--dir-cache-time={MEMORY}ms"))
            .args(options);
        match protocol {
            "s3" => command.args(["--auth-key", &format!("{USER},{SECRET}")]),
            _ => command.args(["--user", USER, "--pass", SECRET]),
        };
        command.stderr(fs::File::create(&log).unwrap());
        let process = command.spawn().unwrap();
        let mut server = Self {
            process,
            home,
            protocol,
            port: 0,
        };
        let started = Instant::now();
        while server.port == 0 {
            std::thread::sleep(Duration::from_millis(10));
            let text = fs::read_to_string(&log).unwrap();
            let is_running = server.process.try_wait().unwrap().is_none();
            assert!(is_running && started.elapsed().as_secs() < 120, "{text}");
            server.port = port_in(&text).unwrap_or(0);
        }
        server
    }

    /// The files behind `bucket`.
    pub fn bucket(&self) -> PathBuf {
        self.home.path().join("served/bucket")
    }

    /// What reaches an S3 server.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        variables_for(self.port)
    }

    /// Writes an rclone configuration in which this server is `test:`, and returns its path.
    pub fn rclone_config(&self, password: &str) -> PathBuf {
        let mut obscure = rclone(self.home.path());
        let output = obscure.args(["obscure", password]).output().unwrap();
        let (obscured, port) = (String::from_utf8(output.stdout).unwrap(), self.port);
        let login = format!("user = {USER}\npass = {obscured}");
        let settings = match self.protocol {
            "sftp" => format!("host = 127.0.0.1\nport = {port}\n{login}"),
            "webdav" => format!("url = http://127.0.0.1:{port}\n{login}"),
            _ => format!(
                "provider = Rclone\nendpoint = http://127.0.0.1:{port}\nenv_auth = false\n\
                 access_key_id = {USER}\nsecret_access_key = {password}\n"
            ),
        };
        let path = self.home.path().join("client.conf");
        let text = format!("[test]\ntype = {}\n{settings}", self.protocol);
        fs::write(&path, text).unwrap();
        path
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Call this after changing files behind a server's back.
pub fn let_servers_notice() {
    std::thread::sleep(Duration::from_millis(2 * MEMORY));
}

pub fn variables_for(port: u16) -> Vec<(&'static str, String)> {
    vec![
        ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{port}")),
        ("AWS_ACCESS_KEY_ID", USER.into()),
        ("AWS_SECRET_ACCESS_KEY", SECRET.into()),
    ]
}

fn rclone(home: &Path) -> Command {
    let mut command = Command::new("rclone");
    command.env_clear().current_dir(home).stdin(Stdio::null());
    command.env("PATH", std::env::var_os("PATH").unwrap_or_default());
    command.env("HOME", home);
    command
}

fn port_in(log: &str) -> Option<u16> {
    let (_, rest) = log.split_once("127.0.0.1:")?;
    let (digits, _) = rest.split_once(|c: char| !c.is_ascii_digit())?;
    digits.parse().ok()
}
