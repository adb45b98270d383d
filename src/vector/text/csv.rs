//! Reading a line of a wide CSV file.

use super::cursor::Cursor;
use crate::error::Result;
use crate::vector::{Builder, Vector};

/// Moves past one field of any text, which may be quoted.
fn skip_field(cursor: &mut Cursor) {
    let mut quoted = false;
    let ends = |&byte: &u8| {
        quoted ^= byte == b'"';
        byte == b',' && !quoted
    };
    cursor.at += cursor.rest().iter().position(ends).unwrap_or(cursor.rest().len());
}

/// The numbers after the first `skip` fields; `None` for a blank or comment line, or one of only
/// commas, as spreadsheets write an empty row.
pub fn parse_csv(line: &[u8], skip: u32) -> Result<Option<Vector>> {
    let mut cursor = Cursor::new(line, "a CSV line");
    cursor.skip_space();
    if cursor.peek() == Some(b'#')
        || cursor.rest().iter().all(|&b| b == b',' || b.is_ascii_whitespace())
    {
        return Ok(None);
    }
    for _ in 0..skip {
        let start = cursor.at;
        skip_field(&mut cursor);
        // A file with another separator would otherwise be cut at its decimal commas.
        let field = &line[start..cursor.at];
        if let Some(at) =
            field.iter().position(|&b| b == b';' || b == b'\t').filter(|_| field[0] != b'"')
        {
            cursor.at = start + at;
        }
        if !cursor.eat(b',') {
            return Err(cursor.unexpected("\",\""));
        }
    }
    let mut builder = Builder::new();
    loop {
        let quoted = cursor.eat(b'"');
        let token = cursor.token();
        builder.push(1, cursor.value(token)?)?;
        cursor.skip_space();
        if quoted && !cursor.eat(b'"') {
            return Err(cursor.decimal_commas("more than a number inside quotes"));
        }
        if cursor.peek().is_none() {
            return builder.finish(None).map(Some);
        }
        cursor.expect(b',')?;
    }
}
