//! Turns the kernel's requests into calls of the volume, and their results into replies.
//!
//! What is left out gets fuser's answer: `EPERM` for hard links, and otherwise `ENOSYS`, upon which
//! the kernel does the work itself (locks, copying) or refuses it (extended attributes).

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, Filesystem, FopenFlags, Generation, INodeNo,
    InitFlags, KernelConfig, LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate,
    ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, Request,
    TimeOrNow, WriteFlags,
};

use super::Answer;
use super::store::{BLOCK, MAX_REQUEST};
use super::tree::{NAME_MAX, Shape};
use super::volume::{Changes, Volume};

/// Every change comes through the kernel, so what it knows of names and sizes stays true.
const VALIDITY: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub(super) struct Server {
    /// Empty from the last save on, so that no change is accepted after it.
    volume: Arc<Mutex<Option<Volume>>>,
    cache: bool,
}

impl Server {
    pub fn new(volume: Volume, cache: bool) -> Self {
        let volume = Arc::new(Mutex::new(Some(volume)));
        Self { volume, cache }
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Volume) -> Answer<T>) -> Answer<T> {
        let mut volume = self.volume.lock().map_err(|_| Errno::EIO)?;
        work(volume.as_mut().ok_or(Errno::ENOTCONN)?)
    }

    /// None after a panic, which may have left a change half done.
    pub fn take_volume(&self) -> Option<Volume> {
        self.volume.lock().ok()?.take()
    }

    fn answer_empty(&self, reply: ReplyEmpty, work: impl FnOnce(&mut Volume) -> Answer<()>) {
        match self.with(work) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn answer_entry(&self, reply: ReplyEntry, work: impl FnOnce(&mut Volume) -> Answer<FileAttr>) {
        match self.with(work) {
            Ok(status) => reply.entry(&VALIDITY, &status, Generation(0)),
            Err(errno) => reply.error(errno),
        }
    }

    fn answer_status(&self, reply: ReplyAttr, work: impl FnOnce(&mut Volume) -> Answer<FileAttr>) {
        match self.with(work) {
            Ok(status) => reply.attr(&VALIDITY, &status),
            Err(errno) => reply.error(errno),
        }
    }

    fn answer_data(&self, reply: ReplyData, work: impl FnOnce(&mut Volume) -> Answer<&[u8]>) {
        // The bytes are borrowed from the volume, so the reply is sent under its lock.
        let mut volume = self.volume.lock().ok();
        let volume = volume.as_mut().and_then(|it| it.as_mut()).ok_or(Errno::EIO);
        match volume.and_then(work) {
            Ok(bytes) => reply.data(bytes),
            Err(errno) => reply.error(errno),
        }
    }

    fn open_flags(&self, flags: i32) -> FopenFlags {
        let mut answer = match self.cache {
            true => FopenFlags::FOPEN_KEEP_CACHE,
            false => FopenFlags::FOPEN_DIRECT_IO,
        };
        answer.set(
            FopenFlags::FOPEN_NOFLUSH,
            flags & libc::O_ACCMODE == libc::O_RDONLY,
        );
        answer
    }
}

fn resolve(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => SystemTime::now(),
    }
}

// One parameter a line would make this table of signatures three times as long.
#[rustfmt::skip]
impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // A kernel that lacks either still works: with smaller writes, or no shared mappings.
        let _ = config.set_max_write(MAX_REQUEST as u32);
        if !self.cache {
            let _ = config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        }
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.answer_entry(reply, |it| it.look_up((parent, name.as_bytes())));
    }

    fn forget(&self, _: &Request, inode: INodeNo, lookups: u64) {
        let _ = self.with(|it| it.forget(inode, lookups));
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.answer_status(reply, |it| it.status(inode));
    }

    fn setattr(
        &self, _: &Request, inode: INodeNo, mode: Option<u32>, uid: Option<u32>, gid: Option<u32>,
        size: Option<u64>, accessed: Option<TimeOrNow>, modified: Option<TimeOrNow>,
        _: Option<SystemTime>, _: Option<FileHandle>, _: Option<SystemTime>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<BsdFileFlags>, _: bool, reply: ReplyAttr,
    ) {
        let (accessed, modified) = (accessed.map(resolve), modified.map(resolve));
        let changes = Changes { mode, uid, gid, size, accessed, modified };
        self.answer_status(reply, |it| it.change(inode, &changes));
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        self.answer_data(reply, |it| it.read_link(inode));
    }

    fn mknod(
        &self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: u32, _: Owner,
        reply: ReplyEntry,
    ) {
        self.answer_entry(reply, |it| match mode & libc::S_IFMT {
            libc::S_IFREG => it.make((parent, name.as_bytes()), Shape::File, mode, b""),
            _ => Err(Errno::EPERM),
        });
    }

    fn mkdir(
        &self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner,
        reply: ReplyEntry,
    ) {
        let place = (parent, name.as_bytes());
        self.answer_entry(reply, |it| it.make(place, Shape::Directory, mode, b""));
    }

    fn symlink(
        &self, _: &Request, parent: INodeNo, name: &OsStr, target: &Path, _: Owner,
        reply: ReplyEntry,
    ) {
        let (place, target) = ((parent, name.as_bytes()), target.as_os_str().as_bytes());
        self.answer_entry(reply, |it| it.make(place, Shape::Symlink, 0o777, target));
    }

    fn create(
        &self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, flags: i32, _: bool,
        _: Owner, reply: ReplyCreate,
    ) {
        let created = self.with(|it| {
            let status = it.make((parent, name.as_bytes()), Shape::File, mode, b"")?;
            it.open(status.ino).map(|()| status)
        });
        let flags = self.open_flags(flags);
        match created {
            Ok(status) => reply.created(&VALIDITY, &status, Generation(0), FileHandle(0), flags),
            Err(errno) => reply.error(errno),
        }
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.answer_empty(reply, |it| it.remove((parent, name.as_bytes())));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self, _: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo, new_name: &OsStr,
        flags: RenameFlags, _: Option<Owner>, reply: ReplyEmpty,
    ) {
        if !RenameFlags::RENAME_NOREPLACE.contains(flags) {
            return reply.error(Errno::EINVAL);
        }
        let (from, to) = ((parent, name.as_bytes()), (new_parent, new_name.as_bytes()));
        self.answer_empty(reply, |it| it.rename(from, to, flags.is_empty()));
    }

    fn open(&self, _: &Request, inode: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.with(|it| it.open(inode)) {
            Ok(()) => reply.opened(FileHandle(0), self.open_flags(flags.0)),
            Err(errno) => reply.error(errno),
        }
    }

    fn read(
        &self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, length: u32, _: OpenFlags,
        reader: Option<LockOwner>, reply: ReplyData,
    ) {
        self.answer_data(reply, |it| {
            // A read on behalf of no program is the kernel filling a page.
            if !self.cache && reader.is_none() {
                it.note_mapped(inode);
            }
            it.read(inode, offset, length as usize)
        });
    }

    fn write(
        &self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, bytes: &[u8],
        _: WriteFlags, flags: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let written = self.with(|it| {
            it.write(inode, offset, bytes)?;
            // Without its cache, the kernel sends no fsync for `O_SYNC` and `O_DSYNC`.
            if flags.0 & libc::O_DSYNC == 0 { Ok(()) } else { it.save() }
        });
        match written {
            Ok(()) => reply.written(bytes.len() as u32),
            Err(errno) => reply.error(errno),
        }
    }

    fn flush(&self, _: &Request, inode: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        self.answer_empty(reply, |it| it.flush(inode));
    }

    fn release(
        &self, _: &Request, inode: INodeNo, _: FileHandle, _: OpenFlags, _: Option<LockOwner>,
        _: bool, reply: ReplyEmpty,
    ) {
        self.answer_empty(reply, |it| it.release(inode));
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.answer_empty(reply, Volume::save);
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.answer_empty(reply, Volume::save);
    }

    fn syncfs(&self, _: &Request, _: INodeNo, reply: ReplyEmpty) {
        self.answer_empty(reply, Volume::save);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        match self.with(|it| Ok(it.open_directory())) {
            Ok(handle) => reply.opened(FileHandle(handle), FopenFlags::empty()),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(
        &self, _: &Request, inode: INodeNo, handle: FileHandle, offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed = self.with(|it| {
            let rest = it.list(inode, handle.0, offset == 0)?.iter().skip(offset as usize);
            for ((inode, kind, name), next) in rest.zip(offset.saturating_add(1)..) {
                if reply.add(*inode, next, *kind, OsStr::from_bytes(name)) {
                    break;
                }
            }
            Ok(())
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn releasedir(
        &self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty,
    ) {
        self.answer_empty(reply, |it| {
            it.release_directory(handle.0);
            Ok(())
        });
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let (block, name_max) = (BLOCK as u32, NAME_MAX as u32);
        match self.with(|it| it.usage()) {
            Ok((blocks, free, files)) => {
                reply.statfs(blocks, free, free, files + free, free, block, name_max, block);
            }
            Err(errno) => reply.error(errno),
        }
    }
}
