//! Arrays that go to a temporary file when the memory is full. All of this is for the host's thread only.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::VecDeque;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::error::Result;

/// The host's temporary storage. If that fails or is over its limit, the host unwinds.
pub trait Temporary {
    /// Writes to the one file, at most at its end.
    fn write(&self, at: u64, bytes: &[u8]);

    fn read(&self, at: u64, bytes: &mut [u8]);

    fn sort(&self, memory: usize) -> Box<dyn Sort>;
}

/// An external sort of byte strings by a key.
pub trait Sort {
    fn add(&mut self, key: i64, bytes: &[u8]) -> Result<()>;

    /// Visits them by rising key.
    fn finish(self: Box<Self>, visit: &mut dyn FnMut(i64, &[u8]) -> Result<()>) -> Result<()>;
}

/// An array that was put on a [`Shelf`].
pub enum Shelved<T> {
    Memory(Vec<T>),
    File { at: u64, len: usize },
}

/// Keeps arrays in memory while it has room, and the rest in the file.
pub struct Shelf<'a> {
    pub temporary: &'a dyn Temporary,
    room: Cell<usize>,
    file_end: Cell<u64>,
}

impl<'a> Shelf<'a> {
    pub fn new(temporary: &'a dyn Temporary, room: usize) -> Self {
        Self { temporary, room: room.into(), file_end: 0.into() }
    }

    fn append(&self, bytes: &[u8]) -> u64 {
        let at = self.file_end.replace(self.file_end.get() + bytes.len() as u64);
        self.temporary.write(at, bytes);
        at
    }

    pub fn put<T: Pod>(&self, mut items: Vec<T>) -> Shelved<T> {
        let Some(room) = self.room.get().checked_sub(size_of_val(&items[..])) else {
            return Shelved::File { at: self.append(cast_slice(&items)), len: items.len() };
        };
        self.room.set(room);
        items.shrink_to_fit();
        Shelved::Memory(items)
    }

    pub fn get<'b, T: Pod>(&self, shelved: &'b Shelved<T>) -> Cow<'b, [T]> {
        match *shelved {
            Shelved::Memory(ref items) => Cow::Borrowed(items),
            Shelved::File { at, len } => {
                let mut items = bytemuck::zeroed_vec(len);
                self.temporary.read(at, cast_slice_mut(&mut items));
                Cow::Owned(items)
            }
        }
    }
}

const PAGE_BYTES: usize = 8192;

#[derive(Default)]
struct Page<T> {
    /// Empty unless the page is in memory.
    items: Vec<T>,
    is_changed: bool,
    in_file: Option<u64>,
}

/// An array of zeros at first, of which the pages that were fetched last are in memory. A join works
/// on two blocks at a time, so it needs few of them.
pub struct PagedArray<'a, T> {
    shelf: &'a Shelf<'a>,
    pages: Vec<Page<T>>,
    /// The pages in memory, the oldest first.
    resident: VecDeque<usize>,
    most_resident: usize,
}

impl<'a, T: Pod + Default> PagedArray<'a, T> {
    const PER_PAGE: usize = PAGE_BYTES / size_of::<T>();

    pub fn new(shelf: &'a Shelf<'a>, len: u32, memory: usize) -> Self {
        let pages = (0..(len as usize).div_ceil(Self::PER_PAGE)).map(|_| Page::default()).collect();
        Self { shelf, pages, resident: VecDeque::new(), most_resident: memory.div_ceil(PAGE_BYTES) }
    }

    #[cold]
    fn fetch(&mut self, number: usize) {
        if self.resident.len() >= self.most_resident
            && let Some(oldest) = self.resident.pop_front()
        {
            let Page { items, is_changed, in_file } = &mut self.pages[oldest];
            match (std::mem::take(is_changed), *in_file) {
                (false, _) => {}
                (true, Some(at)) => self.shelf.temporary.write(at, cast_slice(items)),
                (true, None) => *in_file = Some(self.shelf.append(cast_slice(items))),
            }
            *items = Vec::new();
        }
        let page = &mut self.pages[number];
        page.items = bytemuck::zeroed_vec(Self::PER_PAGE);
        if let Some(at) = page.in_file {
            self.shelf.temporary.read(at, cast_slice_mut(&mut page.items));
        }
        self.resident.push_back(number);
    }

    #[inline]
    fn page_of(&mut self, index: u32) -> &mut Page<T> {
        let number = index as usize / Self::PER_PAGE;
        if self.pages[number].items.is_empty() {
            self.fetch(number);
        }
        &mut self.pages[number]
    }

    #[inline]
    pub fn get(&mut self, index: u32) -> T {
        self.page_of(index).items[index as usize % Self::PER_PAGE]
    }

    #[inline]
    pub fn at(&mut self, index: u32) -> &mut T {
        let page = self.page_of(index);
        page.is_changed = true;
        &mut page.items[index as usize % Self::PER_PAGE]
    }
}
