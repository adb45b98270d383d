//! Writing the native form and svmlight pairs.

use crate::error::Result;
use crate::vector::{MAX_RUNS, View};
use crate::{bail, runtime};

/// Room for one `count*value,` or `index:value `.
const ITEM_BYTES: usize = 32;

/// Writes the shortest decimal that reads back as `value`.
fn push_value(out: &mut String, value: f32) {
    let whole = value as i32;
    if whole as f32 == value && whole.unsigned_abs() <= 1 << 24 {
        return out.push_str(itoa::Buffer::new().format(whole));
    }
    let mut buffer = ryu::Buffer::new();
    let text = buffer.format_finite(value);
    out.push_str(text.strip_suffix(".0").unwrap_or(text));
}

/// `[1,2,500*0,7]`, in stored order, with `@name` for a value in a space.
pub fn print(v: &View) -> Result<String> {
    let mut out = String::new();
    for (step, run) in v.runs().enumerate() {
        runtime::poll_at(step);
        out.try_reserve(2 * ITEM_BYTES)?;
        out.push(if step == 0 { '[' } else { ',' });
        if run.len > 1 {
            out.push_str(itoa::Buffer::new().format(run.len));
            out.push('*');
        }
        push_value(&mut out, run.value);
    }
    out.push(']');
    out.extend(v.space().map(|name| format!("@{name}")));
    Ok(out)
}

/// `1:1 3:2`, in stored order.
pub fn print_libsvm(v: &View) -> Result<String> {
    let nnz = v.nnz();
    if nnz as usize > MAX_RUNS {
        bail!(Limit, "cannot write {nnz} svmlight pairs: the limit is {MAX_RUNS}");
    }
    let mut out = String::new();
    for (step, (position, value)) in v.nonzeros().enumerate() {
        runtime::poll_at(step);
        out.try_reserve(ITEM_BYTES)?;
        out.extend((step > 0).then_some(' '));
        out.push_str(itoa::Buffer::new().format(position + 1));
        out.push(':');
        push_value(&mut out, value);
    }
    Ok(out)
}
