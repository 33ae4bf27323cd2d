//! Where the agent listens, and who gets to.

use std::env;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketType};
use rustix::process::geteuid;

use super::process::is_same_user;
use crate::error::{cannot, shown};
use crate::private_file::directory_of;
use crate::{Error, Result};

/// The variables that [`socket_path`] depends on.
pub(super) const VARIABLES: [&str; 2] = ["XDG_RUNTIME_DIR", "TMPDIR"];

/// What fits in a socket address on every system.
const MAX_PATH: usize = 103;

/// An agent answers at once, so this is only how long a hung one can hold a command up.
const PATIENCE: Duration = Duration::from_secs(3);

/// `$XDG_RUNTIME_DIR/akt/agent.sock`, or else `akt-UID/agent.sock` in the temporary directory.
///
/// A runtime directory that is missing, or is another user's as after `su`, is passed over.
pub fn socket_path() -> PathBuf {
    let user = geteuid().as_raw();
    let [runtime, temporary] = VARIABLES.map(|name| {
        env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute() && path.is_dir())
    });
    let runtime = runtime.filter(|path| path.metadata().is_ok_and(|found| found.uid() == user));
    let shared = format!("akt-{user}/agent.sock");
    (runtime.map(|path| path.join("akt/agent.sock")).into_iter())
        .chain(temporary.map(|path| path.join(&shared)))
        .find(|path| path.as_os_str().len() <= MAX_PATH)
        .unwrap_or_else(|| Path::new("/tmp").join(shared))
}

/// `false` if the directory does not exist. A link is refused, since another user may own it.
fn check_directory(directory: &Path) -> Result<bool> {
    match fs::symlink_metadata(directory) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        Ok(found)
            if found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o077 == 0 =>
        {
            Ok(true)
        }
        _ => Err(Error::UnsafeSocketDirectory(directory.to_owned())),
    }
}

/// `None` if no agent listens.
pub(super) fn connect(path: &Path) -> Result<Option<UnixStream>> {
    if !check_directory(directory_of(path))? {
        return Ok(None);
    }
    match connect_patiently(path) {
        Ok(stream) => Ok(Some(stream)),
        Err(error) if is_nobody_there(&error) => Ok(None),
        Err(error) => Err(cannot(format!("reach akt-agent at '{}'", shown(path)))(
            error,
        )),
    }
}

fn is_nobody_there(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::ConnectionRefused
    )
}

/// The timeouts are set first, because connecting blocks too once a hung agent's queue is full.
fn connect_patiently(path: &Path) -> io::Result<UnixStream> {
    let socket = rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    fcntl_setfd(&socket, FdFlags::CLOEXEC)?;
    let stream = UnixStream::from(socket);
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    rustix::net::connect(&stream, &SocketAddrUnix::new(path)?)?;
    if !is_same_user(&stream) {
        return Err(io::Error::new(
            ErrorKind::PermissionDenied,
            "another user is listening there",
        ));
    }
    Ok(stream)
}

/// The agent's socket. Its file is removed on drop, unless another agent has taken the name.
pub(super) struct Listener {
    pub(super) socket: UnixListener,
    path: PathBuf,
    identity: (u64, u64),
}

impl Listener {
    /// Takes the place of a stale socket. `None` if an agent is listening already.
    pub(super) fn claim(path: &Path) -> Result<Option<Self>> {
        let failed = || cannot(format!("listen at '{}'", shown(path)));
        let directory = directory_of(path);
        match DirBuilder::new().mode(0o700).create(directory) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(failed()(error)),
            _ => check_directory(directory)?,
        };
        // Of two agents that start at once, the second must find the first one listening.
        let turn = File::open(directory).map_err(failed())?;
        turn.lock().map_err(failed())?;
        if connect(path)?.is_some() {
            return Ok(None);
        }
        Self::bind(path).map(Some).map_err(failed())
    }

    fn bind(path: &Path) -> io::Result<Self> {
        let _ = fs::remove_file(path);
        let socket = UnixListener::bind(path)?;
        socket.set_nonblocking(true)?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(Self {
            socket,
            path: path.to_owned(),
            identity: identity(path)?,
        })
    }

    pub(super) fn is_reachable(&self) -> bool {
        identity(&self.path).is_ok_and(|found| found == self.identity)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if self.is_reachable() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|found| (found.dev(), found.ino()))
}
