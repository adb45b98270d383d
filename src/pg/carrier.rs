//! A copy of each space that a restore can read before any table's rows have arrived.
//!
//! A restore computes generated columns and checks as it loads a table, and in parallel mode it
//! builds indexes too, all perhaps before `rlevec_spaces` is filled. So each space also travels
//! in the schema, as the body of an empty SQL function. Anyone can read function bodies, so the
//! copy is enciphered with the space's name, which only those who can read its values know.

use std::ffi::CString;

use pgrx::pg_sys::{self, Oid};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha20Rng;
use sha2::{Digest, Sha256};

use super::catalog::extension;
use super::datum::Varlena;
use super::roles::as_role;
use super::sql::{execute, qualified, sql};
use crate::error::Result;
use crate::space::Space;
use crate::vector::SpaceName;

const COMMENT_START: &str = "-- ";

fn function_name(name: SpaceName) -> CString {
    sql!["rlevec_space_", hex::encode(&Sha256::digest(format!("function {name}"))[..8])]
}

/// Enciphers or deciphers.
fn ciphered(name: SpaceName, bytes: &[u8]) -> Vec<u8> {
    let mut stream = vec![0; bytes.len()];
    ChaCha20Rng::from_seed(Sha256::digest(format!("key {name}")).into()).fill_bytes(&mut stream);
    stream.iter_mut().zip(bytes).for_each(|(key, byte)| *key ^= byte);
    stream
}

/// The body of the space's function, if that exists.
fn body(name: SpaceName) -> Result<Option<Vec<u8>>> {
    let (schema, function) = (extension()?.schema, function_name(name));
    // SAFETY: a cache look-up by name, argument types and schema. The row is read, then released.
    unsafe {
        let cache = pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as i32;
        let no_arguments = pg_sys::buildoidvector(std::ptr::null::<Oid>(), 0);
        let row = pg_sys::SearchSysCache3(
            cache,
            function.as_ptr().into(),
            no_arguments.into(),
            schema.into(),
        );
        if row.is_null() {
            return Ok(None);
        }
        let source =
            pg_sys::SysCacheGetAttr(cache, row, pg_sys::Anum_pg_proc_prosrc as i16, &mut false);
        let source = Varlena::new(source).with_bytes(<[u8]>::to_vec);
        pg_sys::ReleaseSysCache(row);
        Ok(Some(source))
    }
}

pub fn store(name: SpaceName, definition: &[u8]) -> Result<()> {
    let extension = extension()?;
    // Of two transactions that add one space at once, only the first makes the function.
    // SAFETY: this only takes a lock, until the transaction ends, and reads the catalogs afresh.
    unsafe {
        let (class, mode) = (pg_sys::ProcedureRelationId, pg_sys::ExclusiveLock as i32);
        pg_sys::LockDatabaseObject(class, (name.0.get() as u32).into(), u16::MAX, mode);
    }
    if body(name)?.is_some() {
        return Ok(());
    }
    let function = qualified(extension.schema, &function_name(name));
    let text = hex::encode(ciphered(name, definition));
    as_role(extension.owner, || {
        execute(sql![
            "SET LOCAL search_path = pg_catalog, pg_temp; CREATE FUNCTION ",
            function,
            "() RETURNS pg_catalog.void LANGUAGE sql AS '",
            COMMENT_START,
            text,
            "';",
            "ALTER FUNCTION ",
            function,
            "() DEPENDS ON EXTENSION rlevec;",
            "COMMENT ON FUNCTION ",
            function,
            "() IS 'carries an rlevec space through pg_restore'",
        ])
    })
}

/// Only for sessions that look like a restore, which turn `check_function_bodies` off. At other
/// times the table is the one authority.
pub fn load(name: SpaceName) -> Result<Option<Space>> {
    // SAFETY: settings are read and written by this thread only.
    if unsafe { pg_sys::check_function_bodies } {
        return Ok(None);
    }
    let bytes = body(name)?.and_then(|body| hex::decode(body.get(COMMENT_START.len()..)?).ok());
    let space = bytes.and_then(|bytes| Space::from_bytes(&ciphered(name, &bytes)).ok());
    Ok(space.filter(|space| space.name() == name))
}
