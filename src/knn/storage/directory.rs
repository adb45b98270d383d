//! The list of segments that the meta page points to, and publishing a new one.

use std::ops::Range;

use super::free_list::single;
use super::meta::{Meta, VERSION};
use super::pending::PendingReader;
use super::store::{Lock, PAYLOAD, Stamp, Store, damaged, new_page, read_page};
use super::summary::Summary;
use crate::envelope::Format;
use crate::error::Result;
use crate::knn::segment::class::Class;
use crate::knn::segment::{Segment, SegmentV2, Structure};

const LIST: Format = Format { name: "rleknn directory", magic: *b"RLKD", version: VERSION as u8 };

/// The index at one moment.
pub struct Directory {
    pub meta: Meta,
    pub segments: Vec<Segment>,
    list_blocks: Vec<u32>,
}

impl Directory {
    pub fn read(store: &impl Store) -> Result<Self> {
        Self::with(store, Ok)
    }

    /// Runs `work` on the current directory, and again if it fails because pages were reused.
    pub fn with<R>(store: &impl Store, mut work: impl FnMut(Self) -> Result<R>) -> Result<R> {
        loop {
            let meta = Meta::read(store)?;
            match Self::of(store, meta).and_then(&mut work) {
                Err(_) if Meta::read(store)?.generation != meta.generation => {}
                outcome => return outcome,
            }
        }
    }

    fn of(store: &impl Store, meta: Meta) -> Result<Self> {
        let (mut bytes, mut list_blocks, mut block) = (Vec::new(), Vec::new(), meta.list_block);
        while bytes.len() < meta.list_bytes as usize {
            let stamp = Stamp::blob(meta.generation, list_blocks.len());
            list_blocks.push(block);
            block = read_page(store, block, stamp, |payload, next| {
                bytes.extend(&payload[..PAYLOAD.min(meta.list_bytes as usize - bytes.len())]);
                next
            })?;
        }
        let segments = match meta.version {
            _ if bytes.is_empty() => Vec::new(),
            VERSION => LIST.open(&bytes).map_err(damaged)?,
            older => {
                let format = Format { version: older as u8, ..LIST };
                let listed: Vec<SegmentV2> = format.open(&bytes).map_err(damaged)?;
                listed.into_iter().map(Segment::from).collect()
            }
        };
        Ok(Self { meta, segments, list_blocks })
    }

    /// The blocks below `end` that neither it nor `others` has. Fails if a block has two uses.
    pub fn unused(
        &self,
        store: &impl Store,
        others: Vec<Range<u32>>,
        end: u32,
    ) -> Result<Vec<Range<u32>>> {
        let singles = self.meta.pending.blocks(store)?.into_iter().chain(self.list_blocks.clone());
        let extents = self.segments.iter().flat_map(|segment| segment.blob.blocks());
        let mut used: Vec<_> = singles.map(single).chain(extents).chain(others).collect();
        used.sort_unstable_by_key(|range| range.start);
        let (mut unused, mut next) = (Vec::new(), 1);
        for range in used {
            if range.start < next {
                return Err(damaged(format!("block {} has two uses", range.start)));
            }
            unused.push(next..range.start.min(end));
            next = range.end;
        }
        unused.push(next..end);
        unused.retain(|range| !range.is_empty());
        Ok(unused)
    }
}

/// Puts the blocks that a crash, a cancel or a full free list has left over back into the free list, and returns
/// how many are there. The caller has the flush and merge locks, so no one else holds a block
/// that is yet to be published.
pub fn recover_blocks(store: &impl Store) -> Result<usize> {
    if Meta::read(store)?.version == 1 {
        // A backend that still runs release 0.1.0 would take free blocks for its own. This stops it.
        Change::default().publish(store)?;
    }
    // An insert extends the file under the meta page's lock, so whatever it took below this size is
    // reachable by the time that page is read.
    let end = store.blocks();
    let (meta, free) = Meta::read_with_free_list(store)?;
    let lost = Directory::of(store, meta)?.unused(store, free.clone(), end)?;
    if let Some(last) = lost.last() {
        // A block that was never written may be missing after a crash, or on a standby.
        new_page(store, last.end - 1, Stamp::blob(0, 0), 0, &[]);
        Meta::update(store, |_, free_list| free_list.give(lost.iter().cloned()))?;
    }
    Ok(free.iter().chain(&lost).map(Range::len).sum())
}

/// What a job has done, for others to see all at once.
#[derive(Default)]
pub struct Change {
    /// By number.
    pub dropped: Vec<u64>,
    /// New segments, and old ones with new counts.
    pub put: Vec<Segment>,
    /// Has read the rows of the pending list that are now in segments.
    pub flushed: Option<PendingReader>,
    /// The index is now as a build or a VACUUM leaves it.
    pub settles: bool,
}

impl Change {
    pub fn publish(self, store: &impl Store) -> Result<()> {
        store.with_lock(Lock::Publish, || {
            let Directory { mut segments, list_blocks, .. } = Directory::read(store)?;
            let gone = segments.extract_if(.., |old| self.dropped.contains(&old.blob.id));
            let mut freed: Vec<_> =
                gone.flat_map(|old| old.blob.blocks().collect::<Vec<_>>()).collect();
            freed.extend(list_blocks.into_iter().map(single));
            segments.retain(|old| self.put.iter().all(|new| new.blob.id != old.blob.id));
            segments.extend(self.put);

            let (id, bytes, mut next) = (Meta::next_id(store)?, LIST.seal(&segments)?, 0);
            for (index, content) in bytes.chunks(PAYLOAD).enumerate().rev() {
                let block = Meta::take_blocks(store, 1)?.start;
                new_page(store, block, Stamp::blob(id, index), next, content);
                next = block;
            }
            Meta::update(store, |meta, free_list| {
                (meta.generation, meta.list_block, meta.list_bytes) =
                    (id, next, bytes.len() as u32);
                (meta.version, meta.summary) = (VERSION, summarize(&segments));
                if self.settles {
                    meta.settled_bytes =
                        segments.iter().map(|segment| segment.blob.len as u64).sum();
                }
                let emptied = self.flushed.iter().flat_map(|reader| meta.pending.consume(reader));
                free_list.give(emptied.map(single).chain(freed));
            })
        })
    }
}

fn summarize(segments: &[Segment]) -> Summary {
    let mut summary = Summary { segments: segments.len(), ..Summary::default() };
    for segment in segments {
        summary.removed_rows += segment.removed;
        summary.old_segments += usize::from(segment.is_old());
        *match segment.structure {
            Structure::PostingsV1 { .. } | Structure::Inverted(_) => &mut summary.posting_rows,
            Structure::Sketch(_)
            | Structure::Codes(_)
            | Structure::Planes(_)
            | Structure::Pools(_) => &mut summary.sketched_rows,
            Structure::None if segment.class == Class::Null => &mut summary.null_rows,
            Structure::None => &mut summary.scanned_rows,
        } += segment.live();
    }
    summary
}

pub fn summary(store: &impl Store) -> Result<Summary> {
    let meta = Meta::read(store)?;
    let summary =
        if meta.version == 1 { summarize(&Directory::read(store)?.segments) } else { meta.summary };
    Ok(Summary { pending_rows: meta.pending.rows as usize, ..summary })
}
