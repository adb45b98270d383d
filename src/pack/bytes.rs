//! Variable-length integers, bit fields and LZMA streams. Every read is checked.

use std::io::{Read, Write};

use bitstream_io::{BitRead, BitReader, BitWrite, BitWriter, LittleEndian};
use lzma_rust2::{LzmaOptions, LzmaReader, LzmaWriter};

use crate::error::{Error, Result};
use crate::{error, runtime};

/// More than any stripe's stream holds.
const MAX_STREAM: usize = 1 << 28;
/// LZMA cannot expand a byte to more than this many.
const MAX_RATIO: usize = 1 << 13;
/// Bytes between checks for a cancel.
const PIECE: usize = 1 << 15;
/// The bits of the previous byte that LZMA models a literal on.
const CONTEXT_BITS: u32 = 4;
const IN_MEMORY: &str = "writing to memory does not fail";

#[cold]
pub fn damaged() -> Error {
    error!(InvalidBinary, "invalid rlemat: its content is damaged")
}

pub fn check(holds: bool) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged()) }
}

fn window(len: usize) -> u32 {
    len.clamp(1 << 12, 1 << 20) as u32
}

pub trait Put {
    fn put(&mut self, number: u64);
    fn put_signed(&mut self, number: i64);
    fn put_bytes(&mut self, bytes: &[u8]);
    /// Its length, then the stream compressed, unless that is no shorter.
    fn put_stream(&mut self, raw: &[u8]);
}

impl Put for Vec<u8> {
    #[inline]
    fn put(&mut self, number: u64) {
        leb128::write::unsigned(self, number).expect(IN_MEMORY);
    }

    #[inline]
    fn put_signed(&mut self, number: i64) {
        leb128::write::signed(self, number).expect(IN_MEMORY);
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn put_stream(&mut self, raw: &[u8]) {
        let packed = (raw.len() > 16).then(|| {
            let mut options = LzmaOptions::with_preset(6);
            (options.dict_size, options.lc, options.lp, options.pb) =
                (window(raw.len()), CONTEXT_BITS, 0, 0);
            let mut writer =
                LzmaWriter::new_no_header(Vec::new(), &options, false).expect(IN_MEMORY);
            for piece in raw.chunks(PIECE) {
                runtime::poll();
                writer.write_all(piece).expect(IN_MEMORY);
            }
            writer.finish().expect(IN_MEMORY)
        });
        self.put(raw.len() as u64);
        self.put_bytes(packed.as_deref().filter(|packed| packed.len() < raw.len()).unwrap_or(raw));
    }
}

pub struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        leb128::read::unsigned(&mut self.0).map_err(|_| damaged())
    }

    #[inline]
    pub fn signed(&mut self) -> Result<i64> {
        leb128::read::signed(&mut self.0).map_err(|_| damaged())
    }

    #[inline]
    pub fn at_most(&mut self, most: usize) -> Result<usize> {
        self.number()?.try_into().ok().filter(|&number| number <= most).ok_or_else(damaged)
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(damaged)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.at_most(usize::MAX)?;
        self.take(len)
    }

    /// A list that [`put_floats`] wrote.
    pub fn floats(&mut self) -> Result<Vec<f32>> {
        Ok(self.bytes()?.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect())
    }

    pub fn stream(&mut self) -> Result<Vec<u8>> {
        let (len, packed) = (self.at_most(MAX_STREAM)?, self.bytes()?);
        if packed.len() == len {
            return Ok(packed.to_vec());
        }
        check(len / MAX_RATIO <= packed.len())?;
        let reader = LzmaReader::new(packed, len as u64, CONTEXT_BITS, 0, 0, window(len), None);
        let (mut reader, mut raw) = (reader.map_err(|_| damaged())?, Vec::new());
        // Memory is taken as the bytes prove to be there, not on the length's word.
        while raw.len() < len {
            runtime::poll();
            let start = raw.len();
            raw.try_reserve(PIECE)?;
            raw.resize(len.min(start + PIECE), 0);
            reader.read_exact(&mut raw[start..]).map_err(|_| damaged())?;
        }
        Ok(raw)
    }
}

pub fn put_floats(out: &mut Vec<u8>, values: &[f32]) {
    out.put_bytes(&values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>());
}

/// The bits that tell `count` things apart.
pub fn width(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

pub struct BitsOut(BitWriter<Vec<u8>, LittleEndian>);

impl BitsOut {
    pub fn new() -> Self {
        Self(BitWriter::new(Vec::new()))
    }

    #[inline]
    pub fn put(&mut self, bits: u32, number: u32) {
        self.0.write_var(bits, number).expect("the number fits its field");
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.0.byte_align().expect(IN_MEMORY);
        self.0.into_writer()
    }
}

pub struct BitsIn<'a>(BitReader<&'a [u8], LittleEndian>);

impl<'a> BitsIn<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(BitReader::new(bytes))
    }

    #[inline]
    pub fn get(&mut self, bits: u32) -> Result<u32> {
        self.0.read_var(bits).map_err(|_| damaged())
    }
}
