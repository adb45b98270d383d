//! The index over pages in memory: crashes between any two writes, and released page layouts.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use rlevec::error::{Error, Kind};
use rlevec::kernel::Domain;
use rlevec::knn::{
    self, Builder, Census, Condition, Distance, IndexMetric, KeyRange, Lock, PAGE_BYTES, Request,
    RowId, Search, Settings, Step, Store,
};
use rlevec::space::SpaceCache;
use rlevec::vector::Vector;

use crate::random::plain;

const SETTINGS: Settings = Settings { metric: IndexMetric::Tanimoto, memory: 64 << 20 };
const FILTERS: usize = 2;
const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

#[derive(Clone)]
pub struct Memory {
    pages: RefCell<Vec<Vec<u8>>>,
    writes_until_crash: Cell<usize>,
    blocks_on_disk: Cell<u32>,
}

impl Memory {
    pub fn new(pages: Vec<Vec<u8>>) -> Self {
        Self {
            pages: pages.into(),
            writes_until_crash: usize::MAX.into(),
            blocks_on_disk: u32::MAX.into(),
        }
    }

    pub fn of_fixture(name: &str) -> Self {
        let pages = std::fs::read(format!("{FIXTURES}/{name}")).unwrap();
        Self::new(pages.chunks(PAGE_BYTES).map(<[u8]>::to_vec).collect())
    }

    pub fn record(&self) {
        std::fs::write(std::env::var("FIXTURE").unwrap(), self.pages.borrow().concat()).unwrap();
    }
}

impl Store for Memory {
    fn blocks(&self) -> u32 {
        self.pages.borrow().len() as u32
    }

    fn extend(&self) -> u32 {
        self.pages.borrow_mut().push(vec![0; PAGE_BYTES]);
        self.blocks() - 1
    }

    fn try_extend(&self) -> rlevec::error::Result<u32> {
        let has_room = self.blocks() < self.blocks_on_disk.get();
        has_room.then(|| self.extend()).ok_or_else(|| Error::new(Kind::DiskFull, "full"))
    }

    fn read<R>(&self, block: u32, read: impl FnOnce(&[u8]) -> R) -> R {
        read(&self.pages.borrow()[block as usize])
    }

    fn write<R>(&self, block: u32, fresh: bool, write: impl FnOnce(&mut [u8]) -> R) -> R {
        let mut page = if fresh { vec![0; PAGE_BYTES] } else { self.read(block, <[u8]>::to_vec) };
        let result = write(&mut page);
        let left = self.writes_until_crash.get().checked_sub(1);
        self.writes_until_crash.set(left.unwrap_or_else(|| resume_unwind(Box::new("crash"))));
        self.pages.borrow_mut()[block as usize] = page;
        result
    }

    fn exclusively<R>(&self, _: Lock, _: bool, work: impl FnOnce() -> R) -> Option<R> {
        Some(work())
    }
}

/// Dense rows, sparse rows, NULLs and a few that span pages, from arithmetic that never changes.
fn row(id: RowId) -> Option<Vector> {
    let scrambled = |k: u64| ((id * 7919 + k * 104_729).pow(2) % 1009) as f32;
    let values: Vec<f32> = match id % 100 {
        0 => return None,
        1 if id % 700 == 1 => (0..3000).map(|k| scrambled(k) / 7.0).collect(),
        2..30 => {
            (0..200).map(|k| (scrambled(k) / 980.0).floor() * (1 + k % 3 * id % 4) as f32).collect()
        }
        _ => (0..16).map(|k| (scrambled(k % 3) / 9.0).floor() + scrambled(k) % 4.0).collect(),
    };
    Some(plain(&values))
}

/// A key that many rows share, and one of any length that few do.
fn keys(id: RowId) -> [Option<Vec<u8>>; 2] {
    let text = format!("{:x>1$}", id % 301, id as usize % 60);
    [(!id.is_multiple_of(17)).then(|| vec![id as u8 % 7]), Some(text.into())]
}

/// A row's entry in an index with so many filter columns.
fn bytes(id: RowId, filters: usize) -> Vec<u8> {
    let value = row(id).map_or(Vec::new(), |v| v.as_bytes().to_vec());
    knn::entry(&keys(id)[..filters], &value).unwrap().into()
}

fn insert(store: &Memory, id: RowId, filters: usize) {
    if knn::insert(store, SETTINGS, id, &bytes(id, filters)).unwrap() {
        while knn::step(store, SETTINGS, usize::MAX).unwrap() != Step::Idle {}
    }
}

/// Rows 1 to 1,290: a sketch, posting lists, NULLs, odd rows, removed rows and a pending list.
fn sample_index(filters: usize) -> Memory {
    let store = Memory::new(vec![knn::empty_meta_page()]);
    let mut builder = Builder::new(&store, SETTINGS);
    (1..=1200).for_each(|id| assert!(!builder.push(id, &bytes(id, filters)).unwrap()));
    builder.finish().unwrap();
    knn::remove(&store, SETTINGS, |id| id % 11 == 0).unwrap();
    (1201..=1290).filter(|id| id % 11 != 0).for_each(|id| insert(&store, id, filters));
    store
}

pub fn request(metric: IndexMetric, query: &Vector) -> Request {
    let query = Some(query.clone());
    Request {
        metric,
        query,
        radius: None,
        with_nan: false,
        domain: Domain::Any,
        conditions: Vec::new(),
        is_ordered: true,
        expected_rows: 10,
        memory: 1 << 20,
        trusts_marks: true,
    }
}

/// The rows of the index, after checking it and the order of two searches, and one with filters.
fn rows_of(store: &Memory, filters: usize) -> Vec<RowId> {
    let (census, mut ids) = (Census::take(store).unwrap(), Vec::new());
    for query in [row(5).unwrap(), row(55).unwrap()] {
        let mut search = Search::new(request(SETTINGS.metric, &query), SpaceCache::default());
        let mut previous = f64::MIN;
        ids.clear();
        while let Some((id, distance)) = search.next(store).unwrap() {
            census.expect(id, &bytes(id, filters)).unwrap();
            let expected = match row(id) {
                None => Distance::Null,
                Some(v) if v.view().dims() != query.view().dims() => Distance::Unmeasurable,
                Some(v) => {
                    Distance::Value(SETTINGS.metric.kernel().between(&v.view(), &query.view()))
                }
            };
            assert_eq!(distance, expected);
            if let Distance::Value(value) = distance {
                assert!(std::mem::replace(&mut previous, value) <= value);
            }
            ids.push(id);
        }
    }
    ids.sort_unstable();
    if filters > 0 {
        let range = KeyRange { start: vec![2], end: Some(vec![5]) };
        let is_even = |key: &[u8]| key.len().is_multiple_of(2);
        let tested =
            Condition::within(1, Vec::new()).or_tested(vec![KeyRange::ALL], Box::new(is_even));
        let conditions = vec![Condition::within(0, vec![range]), tested];
        let asked = Request {
            conditions,
            query: None,
            is_ordered: false,
            ..request(SETTINGS.metric, &plain(&[0.0]))
        };
        let mut search = Search::new(asked, SpaceCache::default());
        let passes = |id: &RowId| matches!(keys(*id), [Some(a), Some(b)] if (2..5).contains(&a[0]) && is_even(&b));
        let found = std::iter::from_fn(|| search.next(store).unwrap()).map(|row| row.0);
        assert!(found.eq(ids.iter().copied().filter(passes)));
    }
    ids
}

#[test]
fn a_crash_between_any_two_writes_loses_nothing() {
    let start = sample_index(FILTERS);
    (1291..=1399).for_each(|id| insert(&start, id, FILTERS));
    let before = rows_of(&start, FILTERS);
    for writes in 0.. {
        let (store, inserted) = (start.clone(), Cell::new(1399));
        store.writes_until_crash.set(writes);
        let finished = catch_unwind(AssertUnwindSafe(|| {
            for id in 1400..=1402 {
                insert(&store, id, FILTERS);
                inserted.set(id);
            }
            knn::remove(&store, SETTINGS, |id| id % 3 == 0).unwrap();
            knn::compact(&store, SETTINGS).unwrap();
        }));
        store.writes_until_crash.set(usize::MAX);
        let found = rows_of(&store, FILTERS);
        let mut kept = before.iter().copied().chain(1400..=inserted.get()).filter(|id| id % 3 != 0);
        assert!(kept.all(|id| found.binary_search(&id).is_ok()), "after {writes} writes");

        insert(&store, 2101, FILTERS);
        knn::remove(&store, SETTINGS, |id| id % 3 == 0).unwrap();
        knn::compact(&store, SETTINGS).unwrap();
        assert!(
            rows_of(&store, FILTERS)
                .into_iter()
                .eq(found.into_iter().chain([2101]).filter(|id| id % 3 != 0))
        );
        if finished.is_ok() {
            assert!(writes > 20);
            break;
        }
    }
}

#[test]
fn a_damaged_byte_in_a_filter_column_is_an_error_or_goes_unseen_until_the_check() {
    let store = Memory::new(vec![knn::empty_meta_page()]);
    let mut builder = Builder::new(&store, SETTINGS);
    let entry = |id| knn::entry(&keys(id), &[]).unwrap().into_owned();
    (1..=40).for_each(|id| drop(builder.push(id, &entry(id))));
    builder.finish().unwrap();
    // The one segment is block 1: a frame, 40 ids and 41 offsets, and then the columns.
    let end = store.pages.borrow()[1].iter().rposition(|&byte| byte != 0).unwrap();
    for at in 16 + 12 * 40 + 4..=end {
        let store = store.clone();
        store.pages.borrow_mut()[1][at] ^= 0x81;
        let range = |start: &[u8]| vec![KeyRange { start: start.into(), end: None }];
        let tested =
            Condition::within(1, range(b"xxxx")).or_tested(range(b"x"), Box::new(|_| true));
        let conditions = vec![Condition::within(0, range(&[3])), tested];
        let asked = Request { conditions, ..request(SETTINGS.metric, &plain(&[0.0])) };
        if let Err(error) = Search::new(asked, SpaceCache::default()).next(&store) {
            assert!(error.to_string().contains("damaged"), "{error}");
        }
        assert!(Census::take(&store).is_err());
    }
}

#[test]
fn rows_are_removed_wherever_the_disk_runs_out() {
    let start = sample_index(FILTERS);
    (1291..=1399).for_each(|id| insert(&start, id, FILTERS));
    let before = rows_of(&start, FILTERS);
    // Every pending row at once is a case of its own: a flush then has nothing to write.
    for is_dead in [|id| id % 3 == 0, |id| id > 1200] {
        let kept: Vec<RowId> = before.iter().copied().filter(|&id| !is_dead(id)).collect();
        for room in 0.. {
            let store = start.clone();
            store.blocks_on_disk.set(store.blocks() + room);
            let removal = knn::remove(&store, SETTINGS, is_dead).unwrap();
            assert_eq!([removal.kept, removal.removed], [kept.len(), before.len() - kept.len()]);
            let compacted = knn::compact(&store, SETTINGS);
            assert_eq!(rows_of(&store, FILTERS), kept, "with room for {room} blocks");

            store.blocks_on_disk.set(u32::MAX);
            assert_eq!(knn::remove(&store, SETTINGS, is_dead).unwrap().removed, 0);
            knn::compact(&store, SETTINGS).unwrap();
            assert_eq!(knn::summary(&store).unwrap().rows(), kept.len());
            if compacted.is_ok() {
                assert!(room > 0);
                break;
            }
        }
    }
}

#[test]
fn each_released_page_layout_opens_whole() {
    ["v1", "v2"].into_iter().for_each(opens_whole);
}

fn opens_whole(release: &str) {
    let store = Memory::of_fixture(&format!("{release}/index.pages"));
    let summary = knn::summary(&store).unwrap();
    let kinds = [
        summary.sketched_rows,
        summary.posting_rows,
        summary.scanned_rows,
        summary.null_rows,
        summary.pending_rows,
    ];
    assert!(kinds.iter().all(|&rows| rows > 0), "{summary:?}");
    assert!(rows_of(&store, 0).into_iter().eq((1..=1290).filter(|id| id % 11 != 0)));
    (1291..=1600).for_each(|id| insert(&store, id, 0));
    assert_eq!(rows_of(&store, 0).len(), summary.rows() + 310);
}

#[test]
#[ignore = "writes a fixture, for a release that changes the page layout"]
fn record_pages() {
    let store = sample_index(FILTERS);
    assert_eq!(rows_of(&store, FILTERS).len(), knn::summary(&store).unwrap().rows());
    store.record();
}
