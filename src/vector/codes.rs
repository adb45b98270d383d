//! The values of a vector's entries: fixed-width codes, and what they stand for.

/// How a code becomes a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mapping {
    /// The code is the float4.
    Float = 0,
    /// The code is added to a whole number, the table's only element.
    Integer = 1,
    /// The code is an index into the table.
    Dictionary = 2,
}

/// Whole numbers up to this magnitude are float4 values, and so are their sums with a code.
pub(super) const MAX_INTEGER: f32 = (1 << 22) as f32;

#[derive(Clone, Copy, Debug)]
pub struct Codes<'a> {
    pub mapping: Mapping,
    /// 0, 1, 2, 4, 8, 16 or 32. Narrow codes fill a byte from its low bit.
    pub bits: u32,
    pub table: &'a [[u8; 4]],
    pub packed: &'a [u8],
}

impl Codes<'_> {
    /// The table's element `index`; zero past its end.
    #[inline(always)]
    pub fn table_value(&self, index: usize) -> f32 {
        self.table.get(index).map_or(0.0, |bytes| f32::from_le_bytes(*bytes))
    }

    #[inline(always)]
    pub fn code(&self, entry: usize) -> u32 {
        match self.bits {
            0 => 0,
            8 => u32::from(self.packed[entry]),
            16 => u32::from(u16::from_le_bytes(self.packed.as_chunks().0[entry])),
            32 => u32::from_le_bytes(self.packed.as_chunks().0[entry]),
            bits => {
                let bit = entry * bits as usize;
                u32::from(self.packed[bit / 8] >> (bit % 8)) & ((1 << bits) - 1)
            }
        }
    }

    #[inline(always)]
    pub fn meaning(&self, code: u32) -> f32 {
        match self.mapping {
            Mapping::Float => f32::from_bits(code),
            Mapping::Integer => self.table_value(0) + code as i32 as f32,
            Mapping::Dictionary => self.table_value(code as usize),
        }
    }

    /// What each code stands for, if codes have at most four bits.
    #[inline(always)]
    pub fn few_values(&self) -> Option<impl Iterator<Item = f32>> {
        let count = match self.mapping {
            _ if self.bits > 4 => return None,
            Mapping::Dictionary => self.table.len() as u32,
            Mapping::Integer | Mapping::Float => 1 << self.bits,
        };
        Some((0..count).map(|code| self.meaning(code)))
    }

    #[inline(always)]
    pub fn value(&self, entry: usize) -> f32 {
        self.meaning(self.code(entry))
    }

    /// Writes the first `out.len()` values.
    pub fn unpack(&self, out: &mut [f32]) {
        match self.bits {
            0 => out.fill(self.meaning(0)),
            1 => self.unpack_narrow::<8>(out),
            2 => self.unpack_narrow::<4>(out),
            4 => self.unpack_narrow::<2>(out),
            8 => self.unpack_wide(out, |[code]| u32::from(code)),
            16 => self.unpack_wide(out, |code| u32::from(u16::from_le_bytes(code))),
            _ => self.unpack_wide(out, u32::from_le_bytes),
        }
    }

    fn unpack_wide<const BYTES: usize>(&self, out: &mut [f32], code: impl Fn([u8; BYTES]) -> u32) {
        let slots = out.iter_mut().zip(self.packed.as_chunks().0);
        let base = self.table_value(0);
        match self.mapping {
            Mapping::Float => slots.for_each(|(v, c)| *v = f32::from_bits(code(*c))),
            Mapping::Integer => slots.for_each(|(v, c)| *v = base + code(*c) as i32 as f32),
            Mapping::Dictionary => slots.for_each(|(v, c)| *v = self.meaning(code(*c))),
        }
    }

    fn unpack_narrow<const PER_BYTE: usize>(&self, out: &mut [f32]) {
        let bits = 8 / PER_BYTE;
        let meanings: [f32; 16] = std::array::from_fn(|code| self.meaning(code as u32));
        let spread = |values: &mut [f32], byte: u8| {
            for (k, value) in values.iter_mut().enumerate() {
                *value = meanings[usize::from(byte >> (k * bits)) & ((1 << bits) - 1)];
            }
        };
        let (whole, rest) = out.as_chunks_mut::<PER_BYTE>();
        whole.iter_mut().zip(self.packed).for_each(|(values, &byte)| spread(values, byte));
        spread(rest, self.packed.get(whole.len()).copied().unwrap_or(0));
    }
}
