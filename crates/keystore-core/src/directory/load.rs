//! Builds the index from the chain, and notes which blocks the entries use.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet, HashTable};

use super::chain::{Stored, Substitutes, flawed};
use super::node::{AttributeRecord, Fault, Node, RunSummary};
use super::window::Window;
use super::{Context, Directory, Handle, Stray};
use crate::crypto::lanes::LANES;
use crate::error::{DamageKind, Error, Result, Shown};
use crate::format::attributes::{self, ATTRIBUTES, Subject};
use crate::format::data::MAX_UNSEALED_FRAGMENT;
use crate::format::envelope::Stamp;
use crate::format::page::{self, Name, Page, Run};
use crate::format::{Block, BlockId, tag_of};
use crate::limits::FRAGMENT;
use crate::metadata::{Attributes, Kind};
use crate::pipeline;
use crate::storage::Space;

/// A wallet file with fewer blocks loads sooner than a thread starts.
const PARALLEL_FROM: u32 = 4096;

/// What is read besides the chain as it stands.
#[derive(Default)]
pub(crate) struct Sources {
    pub substitutes: Substitutes,
    /// Whether values may lie past the end of a file.
    pub truncated: bool,
    /// Whether pages off the chain are added, even if the chain is whole.
    pub stranded: bool,
    /// Pages that were rebuilt from damaged or earlier ones.
    pub remnants: Vec<(u32, Page)>,
}

impl Directory {
    /// With a list for `problems`, damage is noted there, and pages beyond a break are searched for.
    pub fn load(
        context: Arc<Context>,
        (first, sources): (u32, &Sources),
        space: &mut Space,
        problems: Option<&mut Vec<String>>,
    ) -> Result<Self> {
        let mut loader = Loader {
            directory: Self::without_pages(Arc::clone(&context))?,
            space,
            problems,
            by_id: HashMap::new(),
            records: Vec::new(),
            cut_off: Vec::new(),
            several_runs: Vec::new(),
            is_off_chain: false,
        };
        (loader.directory.chain.substitutes).clone_from(&sources.substitutes);
        let mut expected = first;
        let walked = walk(
            &context,
            (first, &sources.substitutes),
            |number, page, spare| {
                expected = page.next();
                loader.add_page(number, page, spare)
            },
        );
        if let Err(error) = walked {
            loader.tolerate(error)?;
            loader.directory.broken.push(expected);
        }
        loader.is_off_chain = true;
        if sources.stranded || loader.directory.is_broken() {
            loader.add_stranded_pages()?;
        }
        for (number, page) in &sources.remnants {
            loader.add_remnant(*number, page)?;
        }
        if sources.truncated {
            loader.cut_off.clear();
        }
        loader.finish()
    }
}

#[derive(Default)]
struct Pages {
    /// Each with its number and its spare's, which is 0 if no spare equals it.
    read: Vec<([u32; 2], Box<Block>)>,
    verified: Vec<([u32; 2], Page)>,
    /// What ended the chain after the verified pages.
    failure: Option<Error>,
}

/// Visits each page in chain order. Links are followed ahead of verification, so that pages can
/// be verified in groups and in parallel; no page is visited before it and all earlier ones pass.
fn walk(
    context: &Context,
    (first, substitutes): (u32, &Substitutes),
    mut visit: impl FnMut(u32, &Page, u32) -> Result<()> + Send,
) -> Result<()> {
    let Context {
        disk,
        keys,
        threads,
        ..
    } = context;
    let (mut next, mut seen) = (Some(first), HashSet::new());
    let mut window = Window::new(disk, substitutes);
    let produce = |job: &mut Pages| {
        while let Some(number) = next.take_if(|_| job.read.len() < LANES) {
            let read = match seen.insert(number) {
                true => window.page(keys.wallet_id, number),
                false => Err(flawed(number, "closes a loop in the chain")),
            };
            match read {
                Ok((block, spare)) => {
                    next = Some(page::next_of_stored(&block, keys, number)).filter(|it| *it != 0);
                    job.read.push(([number, spare], block));
                }
                Err(error) => job.failure = Some(error),
            }
        }
        Ok(!job.read.is_empty() || job.failure.is_some())
    };
    let verify = |job: &mut Pages| {
        let places = Vec::from_iter(job.read.iter().map(|(numbers, _)| *numbers));
        let blocks = job.read.drain(..).map(|([number, _], it)| (number, it));
        for (numbers, page) in places
            .into_iter()
            .zip(Page::open_many(blocks.collect(), keys))
        {
            match page {
                Ok(page) => job.verified.push((numbers, page)),
                Err(flaw) => {
                    job.failure = Some(flawed(numbers[0], flaw));
                    break;
                }
            }
        }
        Ok(())
    };
    let consume = |job: &mut Pages| {
        job.verified
            .drain(..)
            .try_for_each(|([number, spare], page)| visit(number, &page, spare))?;
        job.failure.take().map_or(Ok(()), Err)
    };
    let threads = if disk.whole_blocks(0)? < PARALLEL_FROM {
        1
    } else {
        (*threads).min(3)
    };
    pipeline::run(threads, produce, verify, consume)
}

pub(super) struct Loader<'a> {
    pub directory: Directory,
    space: &'a mut Space,
    problems: Option<&'a mut Vec<String>>,
    by_id: HashMap<u32, Handle>,
    records: Vec<(Subject, Box<AttributeRecord>)>,
    /// Entries that refer to a block that no file has.
    cut_off: Vec<Handle>,
    several_runs: Vec<Handle>,
    /// Whether the chain has ended. Pages off it may repeat an entry, or have used its id for another.
    is_off_chain: bool,
}

impl Loader<'_> {
    fn tolerate(&mut self, error: Error) -> Result<()> {
        match &mut self.problems {
            Some(problems) => problems.push(error.into_cause()),
            None => return Err(error),
        }
        Ok(())
    }

    pub fn add_page(&mut self, number: u32, page: &Page, spare: u32) -> Result<()> {
        for number in [number, spare].into_iter().filter(|it| *it != 0) {
            self.space.claim(BlockId::in_wallet(number));
        }
        let stored = Stored {
            tag: tag_of(page.block()),
            is_stamped: !Stamp::of(page.block()).is_blank(),
            spare,
        };
        self.directory.chain.link(number, page.room(), stored);
        for name in page.names() {
            self.add_name(number, name)?;
        }
        for run in page.runs() {
            self.add_run(number, run);
        }
        Ok(())
    }

    fn add_remnant(&mut self, number: u32, page: &Page) -> Result<()> {
        self.directory.chain.changed.insert(number, page.clone());
        self.add_page(number, page, 0)
    }

    fn add_name(&mut self, home: u32, name: Name<'_>) -> Result<()> {
        self.directory.last_id = self.directory.last_id.max(name.id);
        if let Some((subject, attributes)) = describes(name) {
            self.records.push((
                subject,
                Box::new(AttributeRecord {
                    attributes,
                    id: name.id,
                    home,
                }),
            ));
            return Ok(());
        }
        if self.is_off_chain
            && let Some(&known) = self.by_id.get(&name.id)
        {
            if *self.directory[known].name == *name.name {
                return Ok(());
            }
            self.by_id.remove(&name.id);
        }
        let handle = self.directory.add_node(Node::new(name, home));
        if *self.by_id.entry(name.id).or_insert(handle) != handle {
            self.directory.node_mut(handle).id = 0;
            return self.tolerate(twice(name.name));
        }
        Ok(())
    }

    /// All at once, so that the table never has to grow.
    fn index_names(&mut self) -> Result<()> {
        self.directory.by_name = HashTable::with_capacity(self.directory.nodes.len() + 1);
        for handle in (0..self.directory.nodes.len() as u32).map(Handle) {
            let node = &self.directory[handle];
            match (node.id, node.is_detached()) {
                (0, _) => {}
                (_, true) => self.directory.litter.push(handle),
                _ if self.directory.publish(handle) => {}
                _ => {
                    self.tolerate(twice(&self.directory[handle].name))?;
                    self.directory.twins.push(handle);
                }
            }
        }
        Ok(())
    }

    fn add_run(&mut self, page: u32, run: Run<'_>) {
        self.directory.last_id = self.directory.last_id.max(run.id);
        let (mut bytes, mut present, mut smallest, mut largest) = (0, true, usize::MAX, 0);
        for record in run.records() {
            // A missing data file is reported as such.
            present &= self.space.claim(record.block) || !self.space.has_file(record.block.file);
            bytes += u64::from(record.size);
            (smallest, largest) = (
                smallest.min(record.size.into()),
                largest.max(record.size.into()),
            );
        }
        let is_continued_by_it = |handle: &&Handle| {
            let node = &self.directory[**handle];
            // The place of a remnant in the chain is not known.
            let is_remnant = self.directory.chain.changed.contains_key(&page);
            !self.is_off_chain || node.home == page || !is_remnant && !node.is_whole()
        };
        let Some(&handle) = self.by_id.get(&run.id).filter(is_continued_by_it) else {
            return self.directory.strays.push(Stray { id: run.id, page });
        };
        let node = self.directory.node_mut(handle);
        if node.runs.last().is_some_and(|last| last.page == page) {
            node.fault = Some(Fault::TwoRuns);
        } else if largest > MAX_UNSEALED_FRAGMENT && node.kind != Kind::Wallet {
            node.fault = Some(Fault::WrongSize);
        }
        node.irregular |= smallest == 0 || largest > FRAGMENT || run.len() == 0;
        node.runs.push(RunSummary {
            page,
            count: run.len() as u32,
            end: node.stored() + bytes,
        });
        if node.runs.len() == 2 {
            self.several_runs.push(handle);
        }
        if !present {
            self.cut_off.push(handle);
        }
    }

    fn finish(mut self) -> Result<Directory> {
        self.index_names()?;
        for node in &mut self.directory.nodes {
            node.fault = node
                .fault
                .or((!node.is_whole()).then_some(Fault::WrongSize));
        }
        // Writing to such a file could bury what a finished copy or a repair would bring back.
        if let Some(&handle) = self
            .cut_off
            .iter()
            .find(|handle| self.directory[**handle].fault.is_none())
        {
            let name = Shown(&self.directory[handle].name);
            self.tolerate(Error::corrupted(
                DamageKind::Truncated,
                format!("the file is truncated: blocks of '{name}' are missing"),
            ))?;
        }
        for (subject, record) in std::mem::take(&mut self.records) {
            self.attach(subject, record);
        }
        self.directory.mark_shuffled(self.several_runs)?;
        Ok(self.directory)
    }

    fn attach(&mut self, subject: Subject, record: Box<AttributeRecord>) {
        let node = self
            .by_id
            .get(&subject.id)
            .map(|handle| self.directory.node_mut(*handle));
        match node
            .filter(|node| node.attributes.is_none() && Subject::from(node.as_name()) == subject)
        {
            Some(node) => node.attributes = Some(record),
            None => {
                let void = Name {
                    id: record.id,
                    kind: 0,
                    name: ATTRIBUTES,
                    created: 0,
                    updated: 0,
                    size: 0,
                };
                let handle = self.directory.add_node(Node::new(void, record.home));
                self.directory.litter.push(handle);
            }
        }
    }
}

fn twice(name: &[u8]) -> Error {
    Error::corrupted(
        DamageKind::Directory,
        format!("entry '{}' is in the directory twice", Shown(name)),
    )
}

fn describes(name: Name<'_>) -> Option<(Subject, Attributes)> {
    attributes::decode(name.name).filter(|_| name.size == 0)
}
