//! What `rlemodel` and `rlemat` share: input, output, and decoding once per query.

use std::ffi::CStr;
use std::rc::Rc;

use super::call::{Call, export};
use super::datum::{CText, Message, Varlena};
use super::host::memory_budget;
use crate::envelope::{CHECKSUM_BYTES, MAX_PRINTABLE_BYTES};
use crate::error::Result;
use crate::learn::Predictor;
use crate::pack::Reader;
use crate::{bail, error, runtime};

const MAX_CACHED: usize = 256;
/// Bytes between checks for a cancel.
const PIECE: usize = 1 << 20;

pub trait Sealed: Sized {
    const NAME: &str;

    fn open(bytes: &[u8]) -> Result<Self>;
}

impl Sealed for Predictor {
    const NAME: &str = "rlemodel";

    fn open(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }
}

impl Sealed for Reader {
    const NAME: &str = "rlemat";

    fn open(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }
}

/// The decoded value. Several are kept, since a join may take turns among them.
pub fn decoded<T: Sealed>(call: Call, value: Varlena) -> Result<Rc<T>> {
    // A value that is in memory may be large: its length and checksum stand for it.
    let ending =
        |bytes: &'static [u8]| (bytes.len(), &bytes[bytes.len().saturating_sub(CHECKSUM_BYTES)..]);
    let key = value.in_place().map_or_else(|| (0, value.identity()), ending);
    let cache = call.cache(Vec::<((usize, Vec<u8>), Rc<T>, usize)>::new);
    if let Some((_, found, _)) =
        cache.iter().rev().find(|(known, ..)| (known.0, &known.1[..]) == key)
    {
        return Ok(found.clone());
    }
    if cache.len() == MAX_CACHED
        || cache.iter().map(|entry| entry.2).sum::<usize>() > memory_budget()
    {
        cache.clear();
    }
    let (opened, len) =
        value.with_bytes(|bytes| T::open(bytes).map(|opened| (Rc::new(opened), bytes.len())))?;
    cache.push(((key.0, key.1.to_vec()), opened.clone(), len));
    Ok(opened)
}

fn checked<T: Sealed>(bytes: &[u8]) -> Result<&[u8]> {
    if bytes.len() > MAX_PRINTABLE_BYTES {
        bail!(Limit, "an {} cannot be larger than {} MB", T::NAME, MAX_PRINTABLE_BYTES >> 20);
    }
    T::open(bytes).map(|_| bytes)
}

fn input<T: Sealed>(text: &CStr) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for piece in text.to_bytes().trim_ascii().chunks(2 * PIECE) {
        runtime::poll();
        let invalid = |_| {
            error!(
                InvalidText,
                "invalid input syntax for type {}: expected pairs of hexadecimal digits",
                T::NAME
            )
        };
        bytes.extend(hex::decode(piece).map_err(invalid)?);
    }
    checked::<T>(&bytes)?;
    Ok(bytes)
}

fn receive<T: Sealed>(message: Message<'_>) -> Result<&[u8]> {
    checked::<T>(message.0)
}

fn output(bytes: &[u8]) -> Result<CText> {
    Ok(CText(bytes.chunks(PIECE).inspect(|_| runtime::poll()).map(hex::encode).collect()))
}

fn send(bytes: &[u8]) -> Result<&[u8]> {
    Ok(bytes)
}

export! {
    rlemodel_in = input::<Predictor>(text);
    rlemodel_out = output(bytes);
    rlemodel_recv = receive::<Predictor>(message);
    rlemodel_send = send(bytes);
    rlemodel_from_bytea = checked::<Predictor>(bytes);
    rlemat_in = input::<Reader>(text);
    rlemat_out = output(bytes);
    rlemat_recv = receive::<Reader>(message);
    rlemat_send = send(bytes);
    rlemat_from_bytea = checked::<Reader>(bytes);
}
