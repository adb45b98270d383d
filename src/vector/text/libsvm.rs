//! Reading svmlight lines: `label [qid:n] index:value ... [# comment]`.

use super::cursor::{Cursor, SparsePairs};
use crate::error::{Kind, Result};
use crate::vector::Vector;

/// Moves past the label. `None` for a blank or comment line; an empty label if there is none.
fn start<'a>(line: &'a [u8]) -> Option<(Cursor<'a>, &'a [u8])> {
    let mut cursor = Cursor::new(line, "an svmlight line");
    cursor.skip_space();
    if matches!(cursor.peek(), None | Some(b'#')) {
        return None;
    }
    let mut past_label = cursor.clone();
    let word = past_label.take_until(|byte| byte == b'#');
    Some(if word.contains(&b':') { (cursor, &[]) } else { (past_label, word) })
}

/// The label as written, if the line has one.
pub fn libsvm_label(line: &[u8]) -> Option<&[u8]> {
    start(line).map(|(_, label)| label).filter(|label| !label.is_empty())
}

/// The features of a line; `None` for a blank or comment line.
pub fn parse_libsvm(line: &[u8], dims: u32, zero_based: bool) -> Result<Option<Vector>> {
    let Some((mut cursor, _)) = start(line) else {
        return Ok(None);
    };
    let mut pairs = SparsePairs::default();
    loop {
        cursor.skip_space();
        match cursor.peek() {
            None => break,
            Some(b'#') => {
                if let Some(end) = cursor.rest().trim_ascii_end().iter().position(|&b| b == b'\n') {
                    let cause = "a second line follows the comment";
                    return Err(cursor.error_at(cursor.at + end, Kind::InvalidText, cause));
                }
                break;
            }
            Some(b',') => return Err(cursor.decimal_commas("comma")),
            Some(_) => {}
        }
        let index = cursor.token();
        if index.bytes.is_empty() {
            return Err(cursor.unexpected("index:value"));
        }
        if index.bytes == b"qid" {
            cursor.expect(b':')?;
            cursor.token();
        } else {
            pairs.read(&mut cursor, index)?;
        }
    }
    pairs.finish(&cursor, u32::from(!zero_based), dims, None).map(Some)
}
