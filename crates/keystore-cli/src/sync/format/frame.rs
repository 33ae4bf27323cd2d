//! The start of each pack and snapshot, which tells one that is still being copied from a damaged one.

use super::{Decode, encode};

/// No object is larger.
pub(crate) const OBJECT_LIMIT: usize = 8 << 20;

/// A line that names the kind of object. The length of the rest follows it.
#[derive(Clone, Copy)]
pub(crate) struct Frame(&'static [u8]);

#[derive(Debug, PartialEq)]
pub(crate) enum Flaw {
    Incomplete,
    LaterVersion,
    Damaged,
}

impl Frame {
    pub(crate) const PACK: Self = Self(b"akt pack v1\n");
    pub(crate) const SNAPSHOT: Self = Self(b"akt snapshot v1\n");

    pub(crate) const fn size(self) -> usize {
        self.0.len() + size_of::<u32>()
    }

    pub(crate) fn around(self, mut content: Vec<u8>) -> Vec<u8> {
        let start = [self.0, &encode(&(content.len() as u32))].concat();
        content.splice(..0, start);
        content
    }

    /// The content follows the first [`size`](Self::size) bytes.
    pub(crate) fn check(self, object: &[u8]) -> Result<(), Flaw> {
        // Some tools give a file its size first. A whole object ends with a tag.
        if self.0.starts_with(object) || object.ends_with(&[0; 16]) {
            return Err(Flaw::Incomplete);
        }
        let Some(mut rest) = object.strip_prefix(self.0) else {
            let version = object.strip_prefix(&self.0[..self.0.len() - "1\n".len()]);
            let is_later = matches!(version, Some([b'2'..=b'9', b'\n', ..]));
            return Err(if is_later {
                Flaw::LaterVersion
            } else {
                Flaw::Damaged
            });
        };
        let length = u32::read(&mut rest).ok_or(Flaw::Incomplete)? as usize;
        if length < rest.len() || length > OBJECT_LIMIT {
            return Err(Flaw::Damaged);
        } else if length > rest.len() {
            return Err(Flaw::Incomplete);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_a_copy_is_incomplete() {
        let (frame, content) = (Frame::SNAPSHOT, vec![7; 64]);
        let object = frame.around(content.clone());
        for copied in 0..object.len() {
            let mut part = object[..copied].to_vec();
            assert_eq!(frame.check(&part), Err(Flaw::Incomplete));
            if copied <= object.len() - 16 {
                part.resize(object.len(), 0);
                assert_eq!(frame.check(&part), Err(Flaw::Incomplete));
            }
        }
        let longer = [&object[..], b"x"].concat();
        assert_eq!(frame.check(&longer), Err(Flaw::Damaged));
        assert_eq!(Frame::PACK.check(&object), Err(Flaw::Damaged));
        let later = *b"akt snapshot v2\n";
        assert_eq!(frame.check(&later), Err(Flaw::LaterVersion));
        assert_eq!(frame.check(&object), Ok(()));
        assert_eq!(object[frame.size()..], content);
    }
}
