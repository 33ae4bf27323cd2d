//! Remotes in memory, of which each machine has its own view. They fail, delay and reorder.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Result, ensure};

use super::Dice;
use crate::sync::format::SnapshotId;
use crate::sync::remote::{Object, Store};

thread_local! {
    /// Runs before each request that the syncing thread makes itself.
    pub static BEFORE_REQUEST: RefCell<Option<Rc<dyn Fn()>>> = const { RefCell::new(None) };
}

/// `None` removes the object.
type Change = (String, Option<Arc<Vec<u8>>>);

#[derive(Default)]
pub struct View {
    pub objects: BTreeMap<String, Arc<Vec<u8>>>,
    on_the_way: Vec<Change>,
    /// From this many requests on, all fail.
    pub requests_left: Option<usize>,
}

impl View {
    fn apply(&mut self, (name, bytes): Change) {
        match bytes {
            Some(bytes) => self.objects.insert(name, bytes),
            None => self.objects.remove(&name),
        };
    }

    /// The start of a new object may show meanwhile.
    fn put_off(&mut self, change: Change, dice: &Dice) {
        if let (name, Some(bytes)) = &change
            && !bytes.is_empty()
            && dice.chance(20)
        {
            let part = || bytes[..dice.below(bytes.len())].to_vec().into();
            self.objects.entry(name.clone()).or_insert_with(part);
        }
        self.on_the_way.push(change);
    }
}

#[derive(Default)]
pub struct Views {
    pub of: Vec<View>,
    pub delays: bool,
    /// Every head of the first remote, in the order in which they were put.
    pub snapshots: Vec<SnapshotId>,
    /// Runs before the next pack is put.
    pub before_pack: Option<Box<dyn FnOnce() + Send>>,
}

impl Views {
    /// Some of what is on its way arrives. Only the changes to one name keep their order.
    pub fn deliver(&mut self, dice: &Dice, percent: usize) {
        for view in &mut self.of {
            for change in std::mem::take(&mut view.on_the_way) {
                let is_behind = view.on_the_way.iter().any(|it| it.0 == change.0);
                match !is_behind && dice.chance(percent) {
                    true => view.apply(change),
                    false => view.put_off(change, dice),
                }
            }
        }
    }
}

pub struct Seen {
    pub views: Arc<Mutex<Views>>,
    pub by: usize,
    /// What the names of this remote's objects start with.
    pub prefix: &'static str,
}

impl Seen {
    fn path(&self, name: &str) -> String {
        [self.prefix, name].concat()
    }

    fn request(&self) -> Result<MutexGuard<'_, Views>> {
        if let Some(hook) = BEFORE_REQUEST.with_borrow(Clone::clone) {
            hook();
        }
        let mut views = self.views.lock().unwrap();
        let left = &mut views.of[self.by].requests_left;
        ensure!(*left != Some(0), "the line is dead");
        *left = left.map(|it| it - 1);
        Ok(views)
    }

    fn change(&self, name: &str, bytes: Option<&[u8]>) -> Result<()> {
        let mut views = self.request()?;
        let change: Change = (self.path(name), bytes.map(|it| it.to_vec().into()));
        let head = change
            .0
            .strip_prefix("heads/")
            .filter(|_| change.1.is_some());
        views.snapshots.extend(head.and_then(SnapshotId::parse));
        let delays = views.delays;
        for (machine, view) in views.of.iter_mut().enumerate() {
            if delays && machine != self.by {
                view.on_the_way.push(change.clone());
            } else {
                view.apply(change.clone());
            }
        }
        ensure!(
            views.of[self.by].requests_left != Some(0),
            "the answer was lost"
        );
        Ok(())
    }
}

impl Store for Seen {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let is_pack = |_: &mut _| name.starts_with("packs/");
        let hook = self.views.lock().unwrap().before_pack.take_if(is_pack);
        hook.into_iter().for_each(|it| it());
        self.change(name, Some(bytes))
    }

    fn get(&self, name: &str, _: usize) -> Result<Option<Vec<u8>>> {
        Ok(self.request()?.of[self.by]
            .objects
            .get(&self.path(name))
            .map(|it| it.to_vec()))
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let views = self.request()?;
        let objects = views.of[self.by]
            .objects
            .iter()
            .filter_map(|(name, bytes)| {
                Some(Object {
                    name: name.strip_prefix(&self.path(folder))?[1..].to_owned(),
                    size: bytes.len() as u64,
                })
            });
        Ok(objects.collect())
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.change(name, None)
    }
}
