//! Reading and making variable-length datums, and conversions between Rust values and datums.

use std::borrow::Cow;
use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{FromDatum, IntoDatum, varlena};

use crate::error::Result;
use crate::simd::prefetch;
use crate::space::Translated;
use crate::vector::{Vector, View};
use crate::{bail, envelope, error};

/// A variable-length datum as it was passed: perhaps compressed, perhaps a TOAST pointer.
#[derive(Clone, Copy)]
pub struct Varlena(*mut pg_sys::varlena);

impl Varlena {
    /// # Safety
    /// `datum` is a variable-length value that outlives every use of the result.
    #[inline(always)]
    pub unsafe fn new(datum: Datum) -> Self {
        Self(datum.cast_mut_ptr())
    }

    pub fn datum(self) -> Datum {
        self.0.into()
    }

    /// The content, if it lies uncompressed behind the header.
    #[inline(always)]
    pub fn in_place<'a>(self) -> Option<&'a [u8]> {
        // SAFETY: `new` promises a valid varlena, whose header gives its size.
        unsafe {
            let (header, size) = if varlena::varatt_is_4b_u(self.0) {
                (4, varlena::varsize_4b(self.0))
            } else if varlena::varatt_is_1b(self.0) && !varlena::varatt_is_1b_e(self.0) {
                (1, varlena::varsize_1b(self.0))
            } else {
                return None;
            };
            Some(std::slice::from_raw_parts(self.0.cast::<u8>().add(header), size - header))
        }
    }

    /// The content. A copy, if one is needed, lives in the current memory context.
    #[inline(always)]
    pub fn bytes<'a>(self) -> &'a [u8] {
        self.in_place().unwrap_or_else(|| self.detoasted().in_place().expect("detoasted"))
    }

    /// Like [`Self::bytes`], but frees any copy: for callers with a long-lived memory context.
    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        if let Some(bytes) = self.in_place() {
            return read(bytes);
        }
        let copy = self.detoasted();
        let result = read(copy.bytes());
        // SAFETY: a value that is not in place is detoasted into a fresh allocation.
        unsafe { pg_sys::pfree(copy.0.cast()) };
        result
    }

    /// The value with an aligned four-byte header, as arrays and bit strings need.
    #[inline(never)]
    pub fn detoasted(self) -> Self {
        // SAFETY: `new` promises a valid varlena.
        Self(unsafe { pg_sys::pg_detoast_datum(self.0) })
    }

    /// At least the first `len` bytes of the content, without fetching all of it.
    #[inline]
    pub fn head<'a>(self, len: usize) -> &'a [u8] {
        self.in_place().unwrap_or_else(|| {
            // SAFETY: `new` promises a valid varlena.
            Self(unsafe { pg_sys::pg_detoast_datum_slice(self.0, 0, len as i32) }).bytes()
        })
    }

    /// The content's length, and up to its last `len` bytes, without fetching all of it.
    #[inline]
    pub fn ending<'a>(self, len: usize) -> (usize, &'a [u8]) {
        if let Some(bytes) = self.in_place() {
            return (bytes.len(), &bytes[bytes.len().saturating_sub(len)..]);
        }
        // SAFETY: `new` promises a valid varlena. Its size has a header of four bytes.
        unsafe {
            let all = pg_sys::toast_raw_datum_size(self.datum()) - 4;
            let start = all.saturating_sub(len) as i32;
            (all, Self(pg_sys::pg_detoast_datum_slice(self.0, start, len as i32)).bytes())
        }
    }

    /// The TOAST pointer, if the value lies out of line.
    pub fn on_disk<'a>(self) -> Option<&'a [u8]> {
        // SAFETY: `new` promises a valid varlena, whose header gives its size.
        unsafe {
            let is_pointer = varlena::varatt_is_1b_e(self.0)
                && varlena::vartag_1b_e(self.0) == pg_sys::vartag_external::VARTAG_ONDISK as u8;
            is_pointer
                .then(|| std::slice::from_raw_parts(self.0.cast(), varlena::varsize_any(self.0)))
        }
    }

    /// Bytes that are equal only for equal values, and cheap to get: the datum as it is, be that
    /// compressed or a pointer to disk. A pointer to memory says nothing, so it is followed.
    #[inline]
    pub fn identity<'a>(self) -> &'a [u8] {
        // SAFETY: `new` promises a valid varlena, whose header gives its size.
        unsafe {
            let is_in_memory = varlena::varatt_is_1b_e(self.0) && self.on_disk().is_none();
            let value = if is_in_memory { self.detoasted() } else { self };
            std::slice::from_raw_parts(value.0.cast(), varlena::varsize_any(value.0))
        }
    }
}

/// A new zeroed varlena in the current memory context, and its content to fill.
pub fn new_varlena<'a>(len: usize) -> Result<(Datum, &'a mut [u8])> {
    if len > envelope::MAX_BYTES {
        bail!(Limit, "a result of {len} bytes is larger than a PostgreSQL value can be");
    }
    // SAFETY: the allocation holds the header and `len` initialized bytes.
    unsafe {
        let start = pg_sys::palloc0(4 + len).cast::<u8>();
        varlena::set_varsize_4b(start.cast(), 4 + len as i32);
        Ok((start.into(), std::slice::from_raw_parts_mut(start.add(4), len)))
    }
}

/// A one-dimensional array without NULLs, and its `len` elements of `width` bytes to fill.
pub fn new_array<'a>(element: Oid, width: usize, len: usize) -> Result<(Datum, &'a mut [u8])> {
    let header = [1, 0, element.to_u32(), len as u32, 1];
    let (datum, content) = new_varlena(size_of_val(&header) + width * len)?;
    let (head, elements) = content.split_at_mut(size_of_val(&header));
    head.copy_from_slice(bytemuck::bytes_of(&header));
    Ok((datum, elements))
}

pub fn real_array(values: &[f32]) -> Result<Datum> {
    let (array, content) = new_array(pg_sys::FLOAT4OID, size_of::<f32>(), values.len())?;
    content.copy_from_slice(bytemuck::cast_slice(values));
    Ok(array)
}

pub fn check_typmod(dims: u32, typmod: i32) -> Result<()> {
    if typmod >= 0 && dims != typmod as u32 {
        bail!(Data, "expected {typmod} dimensions, not {dims}");
    }
    Ok(())
}

/// Text in the database's encoding, as UTF-8.
pub fn from_server_text(bytes: &[u8]) -> Result<Cow<'_, str>> {
    // SAFETY: reads a variable of the backend's.
    let encoding = || unsafe { pg_sys::GetDatabaseEncoding() };
    if !bytes.is_ascii() && encoding() == pg_sys::pg_enc::PG_SQL_ASCII as i32 {
        // The conversion would only check the bytes, and blame an encoding that the user never chose.
        return str::from_utf8(bytes).map(Cow::Borrowed).map_err(|_| {
            error!(Encoding, "rlevec needs text in a SQL_ASCII database to be valid UTF-8")
                .with_hint("Convert the text, or use a database of the encoding that it is in.")
        });
    }
    let text = match convert(bytes, pg_sys::pg_server_to_any) {
        None => str::from_utf8(bytes).map(Cow::Borrowed),
        Some(converted) => str::from_utf8(converted).map(|text| text.to_owned().into()),
    };
    text.map_err(|_| error!(Data, "text is not valid in the database's encoding"))
}

pub fn to_server_text(text: &str) -> &[u8] {
    convert(text.as_bytes(), pg_sys::pg_any_to_server).unwrap_or(text.as_bytes())
}

type Conversion = unsafe fn(*const std::ffi::c_char, i32, i32) -> *mut std::ffi::c_char;

/// `None` if the bytes need no change.
fn convert<'a>(bytes: &[u8], conversion: Conversion) -> Option<&'a [u8]> {
    if bytes.is_ascii() {
        return None;
    }
    // SAFETY: the conversion reads `len` bytes, and returns them or a new C string.
    unsafe {
        let start = bytes.as_ptr().cast();
        let converted = conversion(start, bytes.len() as i32, pg_sys::pg_enc::PG_UTF8 as i32);
        (converted.cast_const() != start).then(|| CStr::from_ptr(converted).to_bytes())
    }
}

/// A heap page fills from its end, so the next rows of a scan lie just below this one, where
/// the hardware does not look ahead.
#[inline(always)]
pub fn prefetch_next_row(row: &[u8]) {
    #[inline(always)]
    fn lines<const COUNT: usize>(start: *const u8) {
        (0..COUNT).for_each(|line| prefetch(start.wrapping_sub(192 + 64 * line)));
    }
    // Few sizes, so that the branch is predictable.
    match row.len() {
        ..128 => lines::<3>(row.as_ptr()),
        128..320 => lines::<6>(row.as_ptr()),
        320..1024 => lines::<16>(row.as_ptr()),
        _ => lines::<32>(row.as_ptr()),
    }
}

/// A Rust value that can be read from a datum.
pub trait Input: Sized {
    /// # Safety
    /// `datum` is not NULL, has the SQL type that goes with `Self`, and outlives the result.
    unsafe fn read(datum: Datum) -> Result<Self>;

    /// What NULL reads as.
    fn null() -> Result<Self> {
        bail!(NullValue, "an argument that must have a value is NULL")
    }
}

/// A Rust value that can become a datum in the current memory context; `None` is NULL.
pub trait Output {
    fn write(self) -> Result<Option<Datum>>;
}

macro_rules! by_value {
    ($($type:ty),+) => {$(
        impl Input for $type {
            #[inline(always)]
            unsafe fn read(datum: Datum) -> Result<Self> {
                // SAFETY: the caller promises a datum of this type.
                Ok(unsafe { <$type>::from_datum(datum, false) }.unwrap_or_default())
            }
        }

        impl Output for $type {
            #[inline(always)]
            fn write(self) -> Result<Option<Datum>> {
                Ok(self.into_datum())
            }
        }
    )+};
}
by_value!(bool, i8, i32, i64, f64, Oid);

macro_rules! from_varlena {
    ($($type:ty: $value:ident => $read:expr;)+) => {$(
        impl Input for $type {
            #[inline(always)]
            unsafe fn read(datum: Datum) -> Result<Self> {
                // SAFETY: the caller promises a variable-length datum that lives long enough.
                let $value = unsafe { Varlena::new(datum) };
                $read
            }
        }
    )+};
}
from_varlena! {
    Varlena: value => Ok(value);
    &[u8]: value => Ok(value.bytes());
    View<'_>: value => View::new(value.bytes());
    String: value => value.with_bytes(|bytes| from_server_text(bytes).map(Cow::into_owned));
}

/// The column numbers of a catalog's `int2vector` or `smallint[]`.
pub struct ColumnNumbers(pub Vec<i16>);

impl Input for ColumnNumbers {
    unsafe fn read(datum: Datum) -> Result<Self> {
        /// Of a one-dimensional array without NULLs.
        const HEADER: usize = 20;
        // SAFETY: the caller promises an array.
        Ok(Self(unsafe { Varlena::new(datum) }.with_bytes(|bytes| {
            bytemuck::pod_collect_to_vec(bytes.get(HEADER..).unwrap_or_default())
        })))
    }
}

/// A value of SQL type `name`.
pub struct Name<'a>(pub &'a CStr);

impl Output for Name<'_> {
    fn write(self) -> Result<Option<Datum>> {
        // SAFETY: the allocation has the type's size, and the copy is cut to fit it.
        unsafe {
            let name = pg_sys::palloc0(size_of::<pg_sys::NameData>());
            pg_sys::namestrcpy(name.cast(), self.0.as_ptr());
            Ok(Some(name.into()))
        }
    }
}

impl Input for &CStr {
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the caller promises a `cstring` that lives long enough.
        Ok(unsafe { CStr::from_ptr(datum.cast_mut_ptr()) })
    }
}

impl Input for Datum {
    unsafe fn read(datum: Datum) -> Result<Self> {
        Ok(datum)
    }
}

impl<T: Input> Input for Option<T> {
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the caller's promise covers `T`.
        unsafe { T::read(datum) }.map(Some)
    }

    fn null() -> Result<Self> {
        Ok(None)
    }
}

/// The unread part of a binary message, as a receive function gets it. Reading takes all of it.
pub struct Message<'a>(pub &'a [u8]);

impl Input for Message<'_> {
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the caller promises a `StringInfo`, whose cursor is within its data.
        unsafe {
            let buffer = &mut *datum.cast_mut_ptr::<pg_sys::StringInfoData>();
            let all = std::slice::from_raw_parts(buffer.data.cast(), buffer.len as usize);
            Ok(Self(&all[std::mem::replace(&mut buffer.cursor, buffer.len) as usize..]))
        }
    }
}

/// ASCII text to return as a `cstring`.
pub struct CText(pub String);

impl Output for CText {
    fn write(self) -> Result<Option<Datum>> {
        if self.0.len() > envelope::MAX_BYTES {
            bail!(Limit, "a text form of {} bytes is too long", self.0.len());
        }
        // SAFETY: `pnstrdup` reads at most the given length.
        Ok(Some(unsafe { pg_sys::pnstrdup(self.0.as_ptr().cast(), self.0.len()) }.into()))
    }
}

impl Output for &[u8] {
    fn write(self) -> Result<Option<Datum>> {
        let (datum, content) = new_varlena(self.len())?;
        content.copy_from_slice(self);
        Ok(Some(datum))
    }
}

macro_rules! write_as {
    ($($type:ty: $value:ident => $simpler:expr;)+) => {$(
        impl Output for $type {
            fn write(self) -> Result<Option<Datum>> {
                let $value = self;
                $simpler.write()
            }
        }
    )+};
}
write_as! {
    Vec<u8>: bytes => bytes.as_slice();
    Vector: vector => vector.as_bytes();
    Translated<'_>: vector => vector.view().as_bytes();
    &str: text => to_server_text(text);
    String: text => text.as_str();
    Varlena: value => value.datum();
    (): _void => Datum::null();
}

impl Output for Datum {
    fn write(self) -> Result<Option<Datum>> {
        Ok(Some(self))
    }
}

impl<T: Output> Output for Option<T> {
    fn write(self) -> Result<Option<Datum>> {
        self.map_or(Ok(None), T::write)
    }
}
