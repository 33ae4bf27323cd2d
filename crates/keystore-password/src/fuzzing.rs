//! Entry points for the fuzzers.

use crate::agent::Request;
use crate::assuan::{self, Reply};
use crate::{Password, SocketAddress};

/// A line sent to the agent. What parses is written back, and must parse to the same request.
pub fn agent_request(data: &[u8]) {
    if let Ok(request) = Request::parse(data) {
        let (head, tail) = request.parts();
        assert_eq!(
            Request::parse(&[head.as_bytes(), tail].concat()),
            Ok(request)
        );
    }
}

/// A line from an agent or a pinentry.
pub fn assuan_reply(data: &[u8]) {
    if let Some(Reply::Data(escaped)) = Reply::parse(data)
        && let Ok(text) = str::from_utf8(&assuan::unescape(escaped))
    {
        let again = assuan::escape(text, usize::MAX);
        assert!(!again.contains('\n'));
        assert_eq!(*assuan::unescape(again.as_bytes()), text.as_bytes());
    }
}

/// The content of a password file. Its clean form, once typed, is the same password.
pub fn password_content(data: &[u8]) {
    if let Ok(password) = Password::from_content(data)
        && password.expose() != data
    {
        assert_eq!(Password::new(password.expose()).ok(), Some(password));
    }
}

/// The argument of `--passsocket`.
pub fn socket_address(data: &[u8]) {
    let _ =
        SocketAddress::parse(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(data));
}

/// A file of age recipients, which is also read as an identity.
pub fn age_keys(data: &[u8]) {
    crate::age::fuzz(data);
}
