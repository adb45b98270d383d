//! The table of spaces, behind a cache.

use std::cell::RefCell;
use std::sync::Arc;

use super::call::{columns, export};
use super::carrier;
use super::catalog::Table;
use super::datum::Varlena;
use crate::error::Result;
use crate::space::{Space, Spaces};
use crate::vector::{SpaceName, View};
use crate::{bail, error};

const TABLE: Table =
    Table { name: c"rlevec_spaces", index: c"rlevec_spaces_name", equal: pgrx::pg_sys::F_TEXTEQ };

/// A space never changes, so the cache needs no invalidation: only a bound, in dimensions.
const CACHED_DIMS: usize = 1 << 22;
const CACHED_SPACES: usize = 64;

thread_local!(static CACHE: RefCell<Vec<Arc<Space>>> = const { RefCell::new(Vec::new()) });

/// The spaces of the current database.
pub struct Catalog;

impl Spaces for Catalog {
    fn get(&self, name: SpaceName) -> Result<Arc<Space>> {
        if let Some(space) = CACHE.with_borrow(|c| c.iter().find(|s| s.name() == name).cloned()) {
            return Ok(space);
        }
        let found = load(name)?.map_or_else(|| carrier::load(name), |space| Ok(Some(space)))?;
        let Some(space) = found.map(Arc::new) else {
            return Err(error!(Undefined, "rlevec space @{name} does not exist in this database")
                .with_hint(format!(
                    "Run SELECT rlevec_export_space('{name}') in the database that the value came \
                     from, and pass the result to rlevec_import_space() here."
                )));
        };
        CACHE.with_borrow_mut(|cache| {
            let dims: usize = cache.iter().map(|space| space.dims() as usize).sum();
            if dims > 2 * CACHED_DIMS || cache.len() == CACHED_SPACES {
                cache.clear();
            }
            cache.push(space.clone());
        });
        Ok(space)
    }
}

fn load(name: SpaceName) -> Result<Option<Space>> {
    TABLE.find(name.to_string(), |row| {
        // SAFETY: the second column is `bytea`.
        let space = unsafe { row.column::<Varlena>(2) }?.with_bytes(Space::from_bytes)?;
        if space.name() != name {
            bail!(Corrupt, "the stored definition of rlevec space @{name} has another name");
        }
        Ok(Some(space))
    })
}

/// Adds a space, and the one that holds only its standardization, unless they are there.
pub fn store(space: &Space) -> Result<()> {
    if space.order().is_some() && space.units().is_some() {
        store(&Space::new(None, space.standardization().cloned())?)?;
    }
    let (name, bytes) = (space.name(), space.to_bytes()?);
    match load(name)? {
        None => {
            carrier::store(name, &bytes)?;
            TABLE.insert(&columns![name.to_string(), bytes])
        }
        Some(stored) if stored.to_bytes()? == bytes => Ok(()),
        Some(_) => bail!(State, "another rlevec space already has the name @{name}"),
    }
}

fn space_of(v: View) -> Result<Option<String>> {
    Ok(v.space().map(|name| name.to_string()))
}

fn export_space(name: String) -> Result<Vec<u8>> {
    let Some(name) = SpaceName::parse(name.trim().trim_start_matches('@')) else {
        bail!(InvalidParameter, "\"{name}\" is not a space name: expected 16 hexadecimal digits");
    };
    Catalog.get(name)?.to_bytes()
}

fn import_space(definition: &[u8]) -> Result<String> {
    let space = Space::from_bytes(definition)?;
    store(&space)?;
    Ok(space.name().to_string())
}

export! {
    rlevec_space = space_of(v);
    rlevec_export_space = export_space(name);
    rlevec_import_space = import_space(definition);
}
