//! Casts from and to arrays and bit strings, and from JSON.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use pgrx::pg_sys::{self, Datum, Oid};
use serde_json::Value;

use crate::error::Result;
use crate::kernel::Domain;
use crate::pg::fmgr::call::{Call, export};
use crate::pg::fmgr::datum::{Input, Output, Varlena, new_array, new_varlena};
use crate::pg::fmgr::json::Json;
use crate::pg::spaces::Catalog;
use crate::space::Spaces;
use crate::vector::{Builder, Vector, View, checked_dims, element};
use crate::{bail, error, runtime};

const MAX_ARRAY_ELEMENTS: u32 = 100_000_000;

/// A one-dimensional array without NULLs.
pub struct Array<'a> {
    whole: *mut pg_sys::ArrayType,
    element: Oid,
    len: usize,
    data: &'a [u8],
}

impl Input for Array<'_> {
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the caller promises an array. Detoasted, it starts with an aligned `ArrayType`
        // and then the length of each of its dimensions.
        unsafe {
            let value = Varlena::new(datum).detoasted();
            let whole = value.datum().cast_mut_ptr::<pg_sys::ArrayType>();
            let pg_sys::ArrayType { ndim, dataoffset, elemtype: element, .. } = *whole;
            if ndim == 0 {
                return Ok(Self { whole, element, len: 0, data: &[] });
            }
            if ndim > 1 {
                bail!(Data, "array must be one-dimensional, not {ndim}-dimensional");
            }
            if dataoffset != 0 && pg_sys::array_contains_nulls(whole) {
                bail!(NullValue, "array must not contain NULL elements");
            }
            let len = *whole.add(1).cast::<i32>() as usize;
            let offset = if dataoffset == 0 {
                size_of::<pg_sys::ArrayType>() + 8
            } else {
                dataoffset as usize
            };
            Ok(Self { whole, element, len, data: &value.bytes()[offset - 4..] })
        }
    }
}

impl<'a> Array<'a> {
    /// The elements, which have a fixed-width type that matches `T`.
    pub fn elements<T: Pod>(&self) -> &'a [T] {
        if self.len == 0 { &[] } else { cast_slice(&self.data[..self.len * size_of::<T>()]) }
    }

    fn numerics(&self) -> Result<Vector> {
        let mut builder = Builder::new();
        let (mut value, mut null) = (Datum::null(), false);
        // SAFETY: the array holds `numeric` values and no NULLs.
        unsafe {
            let iterator = pg_sys::array_create_iterator(self.whole, 0, std::ptr::null_mut());
            while pg_sys::array_iterate(iterator, &mut value, &mut null) {
                runtime::poll();
                let number =
                    pgrx::direct_function_call::<f64>(pg_sys::numeric_float8, &[Some(value)]);
                builder.push(1, element(number.unwrap_or(f64::NAN))?)?;
            }
        }
        builder.finish(None)
    }

    fn to_vector(&self) -> Result<Vector> {
        fn convert<T: Pod>(array: &Array, to_element: impl Fn(T) -> Result<f32>) -> Result<Vector> {
            let mut builder = Builder::new();
            for (step, &value) in array.elements::<T>().iter().enumerate() {
                runtime::poll_at(step);
                builder.push(1, to_element(value)?)?;
            }
            builder.finish(None)
        }
        checked_dims(self.len as i64)?;
        match self.element {
            pg_sys::FLOAT4OID => Vector::from_dense(self.elements(), None),
            pg_sys::FLOAT8OID => convert(self, element),
            pg_sys::BOOLOID => convert(self, |value: u8| Ok(value.into())),
            pg_sys::INT2OID => convert(self, |value: i16| Ok(value.into())),
            pg_sys::INT4OID => convert(self, |value: i32| Ok(value as f32)),
            pg_sys::INT8OID => convert(self, |value: i64| Ok(value as f32)),
            pg_sys::NUMERICOID => self.numerics(),
            other => bail!(WrongType, "cannot cast an array of type {other} to rlevec"),
        }
    }
}

/// In a generic plan, the cast of a parameter runs for every row: remember the last one.
fn remembered(
    call: Call,
    argument: Varlena,
    convert: impl FnOnce() -> Result<Vector>,
) -> Result<Option<Datum>> {
    use pg_sys::NodeTag::{T_Param, T_RelabelType};
    let (may_repeat, last) = call.cache(|| {
        (matches!(call.argument_kind(0), Some(T_Param | T_RelabelType)), None::<(Vec<u8>, Vector)>)
    });
    if !*may_repeat {
        return convert()?.write();
    }
    let identity = argument.identity();
    match last {
        Some((known, vector)) if known == identity => vector.as_bytes().write(),
        _ => last.insert((identity.to_vec(), convert()?)).1.as_bytes().write(),
    }
}

fn from_array(call: Call, array: Varlena) -> Result<Option<Datum>> {
    remembered(call, array, || call.argument::<Array>(0)?.to_vector())
}

fn from_bits(call: Call, bit_string: Varlena) -> Result<Option<Datum>> {
    remembered(call, bit_string, || vector_of_bits(bit_string.bytes()))
}

fn vector_of_bits(bit_string: &[u8]) -> Result<Vector> {
    let (len, bytes) = bit_string.split_at(4);
    let mut left = checked_dims(bytemuck::pod_read_unaligned::<i32>(len).into())?;
    let mut builder = Builder::new();
    for (step, &byte) in bytes.iter().enumerate() {
        runtime::poll_at(step);
        let bits = left.min(8);
        left -= bits;
        match byte {
            0 | 0xff => builder.push(bits, f32::from(byte & 1))?,
            _ => (0..bits).try_for_each(|bit| builder.push(1, f32::from(byte >> (7 - bit) & 1)))?,
        }
    }
    builder.finish(None)
}

fn from_json(Json(json): Json) -> Result<Vector> {
    let Value::Array(items) = json else {
        bail!(InvalidParameter, "only a JSON array can be cast to rlevec")
    };
    let mut builder = Builder::new();
    for (step, item) in items.iter().enumerate() {
        runtime::poll_at(step);
        match item.as_f64() {
            Some(number) => builder.push(1, element(number)?)?,
            None if item.is_null() => {
                bail!(NullValue, "element {} of the JSON array is null", step + 1)
            }
            None => {
                bail!(InvalidParameter, "element {} of the JSON array is not a number", step + 1)
            }
        }
    }
    builder.finish(None)
}

/// A bit string is its length, and its bits from the top of each byte.
fn binary_quantize(v: View) -> Result<Datum> {
    let (original, (bit_string, content)) =
        (Catalog.decoded(&v)?, new_varlena(4 + v.dims().div_ceil(8) as usize)?);
    let (len, bytes) = content.split_at_mut(4);
    len.copy_from_slice(&v.dims().to_ne_bytes());
    for (start, run) in original.view().placed_runs().filter(|(_, run)| run.value > 0.0) {
        for position in start as usize..(start + run.len) as usize {
            runtime::poll_at(position);
            bytes[position / 8] |= 0x80 >> (position % 8);
        }
    }
    Ok(bit_string)
}

/// The cast to `bit(len)` or, if `IS_VARYING`, to `varbit(len)`. `len` is -1 if none was given. Unlike
/// PostgreSQL's casts between bit strings, it neither cuts nor pads.
fn to_bits<const IS_VARYING: bool>(v: View, len: i32) -> Result<Datum> {
    let dims = v.dims() as i32;
    if len >= 0 && (dims > len || dims < len && !IS_VARYING) {
        let name = if IS_VARYING { "bit varying" } else { "bit" };
        return Err(error!(Data, "cannot cast {dims} dimensions to {name}({len})")
            .with_hint(format!("Cast to bit({dims}), or to varbit.")));
    }
    let original = Catalog.decoded(&v)?;
    if let Some(element) = Domain::Binary.outlier(&original.view()) {
        return Err(error!(Data, "only zeros and ones can be cast to a bit string, not {element}")
            .with_hint("binary_quantize(v) gives a 1 for each element above zero."));
    }
    binary_quantize(original.view())
}

fn to_array<T: Pod + From<f32>>(v: View) -> Result<Datum> {
    if v.dims() > MAX_ARRAY_ELEMENTS {
        bail!(
            Limit,
            "cannot cast {} dimensions to an array: the limit is {MAX_ARRAY_ELEMENTS}",
            v.dims()
        );
    }
    let element = if size_of::<T>() == 4 { pg_sys::FLOAT4OID } else { pg_sys::FLOAT8OID };
    let original = Catalog.unpermuted(&v)?;
    let (array, content) = new_array(element, size_of::<T>(), v.dims() as usize)?;
    let elements = cast_slice_mut::<_, T>(content);
    for (step, (start, run)) in original.view().placed_runs().enumerate() {
        runtime::poll_at(step);
        elements[start as usize..][..run.len as usize].fill(run.value.into());
    }
    Ok(array)
}

export! {
    rlevec_from_array = from_array(call, array);
    rlevec_from_bits = from_bits(call, bit_string);
    rlevec_from_jsonb = from_json(json);
    rlevec_binary_quantize = binary_quantize(v);
    rlevec_to_bit = to_bits::<false>(v, len);
    rlevec_to_varbit = to_bits::<true>(v, len);
    rlevec_to_float4 = to_array::<f32>(v);
    rlevec_to_float8 = to_array::<f64>(v);
}
