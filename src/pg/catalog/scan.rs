//! The system catalogs and the extension's own tables, read and written directly.
//!
//! Ordinary roles have no privileges on them. Direct access also works where SQL cannot run: in
//! parallel workers, inside comparisons, and with any `search_path`.

use std::ffi::{CStr, c_int};
use std::mem::MaybeUninit;

use pgrx::PgList;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::error::Result;
use crate::pg::fmgr::call::form_tuple;
use crate::pg::fmgr::datum::{Input, Output};
use crate::{bail, error};

const READ: c_int = pg_sys::AccessShareLock as c_int;
const WRITE: c_int = pg_sys::RowExclusiveLock as c_int;

/// One row of a table being scanned.
pub struct Row(pg_sys::HeapTuple, pg_sys::TupleDesc);

impl Row {
    /// # Safety
    /// `tuple` has the descriptor `shape`, and both outlive the result.
    pub unsafe fn new(tuple: pg_sys::HeapTuple, shape: pg_sys::TupleDesc) -> Self {
        Self(tuple, shape)
    }

    pub fn place(&self) -> pg_sys::ItemPointerData {
        // SAFETY: `new` promises a tuple.
        unsafe { (*self.0).t_self }
    }

    pub fn types(&self) -> Vec<Oid> {
        // SAFETY: `new` promises a descriptor.
        unsafe { column_types(self.1) }
    }

    /// # Safety
    /// Column `number`, from 1, has the type that `T` reads.
    pub unsafe fn column<T: Input>(&self, number: u32) -> Result<T> {
        let mut null = false;
        // SAFETY: the tuple has this descriptor, and the caller promises the type.
        unsafe {
            let datum = pg_sys::heap_getattr(self.0, number as c_int, self.1, &mut null);
            if null { T::null() } else { T::read(datum) }
        }
    }
}

/// # Safety
/// `shape` is a valid descriptor.
pub unsafe fn column_types(shape: pg_sys::TupleDesc) -> Vec<Oid> {
    // SAFETY: by the caller's promise.
    unsafe { (1..=(*shape).natts).map(|column| pg_sys::SPI_gettypeid(shape, column)).collect() }
}

/// Rows whose column `column` equals `value` by the function `equal`, found through `index`.
#[derive(Clone, Copy)]
pub struct Key {
    pub index: Oid,
    pub column: u32,
    pub equal: u32,
    pub value: Datum,
}

/// The first answer that `pick` gives for the rows with `key`, or for any row. It sees all
/// committed rows, even those newer than the transaction's snapshot, as a rewritten table's rows
/// can be.
pub fn find<R>(
    table: Oid,
    key: Option<Key>,
    mut pick: impl FnMut(&Row) -> Result<Option<R>>,
) -> Result<Option<R>> {
    // SAFETY: a plain system scan. If an error unwinds past it, the transaction cleans it up.
    unsafe {
        // Reading an out-of-line value takes a snapshot, and logical decoding has none active.
        let lacks_snapshot = !pg_sys::ActiveSnapshotSet();
        if lacks_snapshot {
            pg_sys::PushActiveSnapshot(pg_sys::GetCatalogSnapshot(pg_sys::RelationRelationId));
        }
        let relation = pg_sys::table_open(table, READ);
        let mut scan_key = MaybeUninit::uninit();
        if let Some(Key { column, equal, value, .. }) = key {
            let strategy = pg_sys::BTEqualStrategyNumber as u16;
            pg_sys::ScanKeyInit(
                scan_key.as_mut_ptr(),
                column as i16,
                strategy,
                equal.into(),
                value,
            );
        }
        // A WAL sender decodes a commit before others see it, and a synchronous commit waits for that.
        let mut with_unfinished = pg_sys::SnapshotData {
            snapshot_type: pg_sys::SnapshotType::SNAPSHOT_DIRTY,
            ..Default::default()
        };
        let is_decoding = pg_sys::HistoricSnapshotActive();
        let scan = pg_sys::systable_beginscan(
            relation,
            key.map_or(Oid::INVALID, |key| key.index),
            key.is_some(),
            if is_decoding { &raw mut with_unfinished } else { &raw mut pg_sys::SnapshotSelfData },
            key.is_some().into(),
            scan_key.as_mut_ptr(),
        );
        let found = loop {
            let tuple = pg_sys::systable_getnext(scan);
            if tuple.is_null() {
                break Ok(None);
            }
            match pick(&Row(tuple, (*relation).rd_att)) {
                Ok(None) => {}
                answer => break answer,
            }
        };
        pg_sys::systable_endscan(scan);
        pg_sys::table_close(relation, READ);
        if lacks_snapshot {
            pg_sys::PopActiveSnapshot();
        }
        found
    }
}

/// Every answer that `pick` gives, where [`find`] stops at the first.
pub fn collect<R>(
    table: Oid,
    key: Option<Key>,
    mut pick: impl FnMut(&Row) -> Result<Option<R>>,
) -> Result<Vec<R>> {
    let mut all = Vec::new();
    find(table, key, |row| {
        all.extend(pick(row)?);
        Ok(None::<()>)
    })?;
    Ok(all)
}

/// Logical decoding sees a table as it was when the changes were made. If `VACUUM FULL` or `REINDEX` has
/// replaced its files since, it cannot be read, and trying would stop the decoding for good.
pub fn has_lost_files(table: Oid) -> Result<bool> {
    // SAFETY: the relation is open while it is read, and the column of `pg_class` is an OID.
    unsafe {
        if !pg_sys::HistoricSnapshotActive() {
            return Ok(false);
        }
        let relation = pg_sys::relation_open(table, READ);
        let class = *(*relation).rd_rel;
        let mut parts: Vec<Oid> =
            PgList::<Oid>::from_pg(pg_sys::RelationGetIndexList(relation)).iter_oid().collect();
        parts.extend((class.reltoastrelid != Oid::INVALID).then_some(class.reltoastrelid));
        pg_sys::relation_close(relation, pg_sys::NoLock as c_int);
        let key = Key {
            index: pg_sys::ClassOidIndexId.into(),
            column: pg_sys::Anum_pg_class_oid,
            equal: pg_sys::F_OIDEQ,
            value: table.into(),
        };
        let file = find(pg_sys::RelationRelationId, Some(key), |row| {
            row.column(pg_sys::Anum_pg_class_relfilenode).map(Some)
        })?;
        parts.into_iter().try_fold(file != Some(class.relfilenode), |is_lost, part| {
            Ok(is_lost || has_lost_files(part)?)
        })
    }
}

/// Drops an object that is locked and closed, with no event trigger. Nothing else may depend on it.
pub fn drop_object(catalog: Oid, oid: Oid) {
    let object = pg_sys::ObjectAddress { classId: catalog, objectId: oid, objectSubId: 0 };
    let quietly = pg_sys::PERFORM_DELETION_INTERNAL as c_int;
    // SAFETY: an object that does not exist, or is in use, raises an error.
    unsafe { pg_sys::performDeletion(&object, pg_sys::DropBehavior::DROP_RESTRICT, quietly) };
}

pub struct Extension {
    pub owner: Oid,
    pub schema: Oid,
}

pub fn extension() -> Result<Extension> {
    let key = Key {
        index: pg_sys::ExtensionNameIndexId.into(),
        column: pg_sys::Anum_pg_extension_extname,
        equal: pg_sys::F_NAMEEQ,
        value: c"rlevec".as_ptr().into(),
    };
    // SAFETY: both columns are OIDs.
    let read = |row: &Row| unsafe {
        let owner = row.column(pg_sys::Anum_pg_extension_extowner)?;
        Ok(Some(Extension { owner, schema: row.column(pg_sys::Anum_pg_extension_extnamespace)? }))
    };
    find(pg_sys::ExtensionRelationId, Some(key), read)?
        .ok_or_else(|| error!(Undefined, "extension rlevec is not installed"))
}

/// One of the extension's tables. Its first column is an indexed key, which need not be unique, so
/// that neither a dump loaded over existing rows nor two writers of one row can fail.
pub struct Table {
    pub name: &'static CStr,
    pub index: &'static CStr,
    /// The function that compares keys.
    pub equal: u32,
}

impl Table {
    fn relations(&self) -> Result<(Oid, Oid)> {
        let schema = extension()?.schema;
        // SAFETY: both names are C strings.
        let [table, index] = [self.name, self.index]
            .map(|name| unsafe { pg_sys::get_relname_relid(name.as_ptr(), schema) });
        if table == Oid::INVALID || index == Oid::INVALID {
            bail!(Undefined, "rlevec's table {:?} or its index has been renamed", self.name);
        }
        Ok((table, index))
    }

    pub fn oid(&self) -> Result<Oid> {
        Ok(self.relations()?.0)
    }

    pub fn find<R>(
        &self,
        key: impl Output,
        pick: impl FnMut(&Row) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let ((table, index), value) = (self.relations()?, key.write()?.unwrap_or(Datum::null()));
        find(table, Some(Key { index, column: 1, equal: self.equal, value }), pick)
    }

    /// `place` is that of a row that a scan has just found.
    pub fn delete(&self, mut place: pg_sys::ItemPointerData) -> Result<()> {
        // SAFETY: the table is open for the delete.
        unsafe {
            let relation = pg_sys::table_open(self.oid()?, WRITE);
            // The row may be the current command's own.
            pg_sys::CommandCounterIncrement();
            pg_sys::CatalogTupleDelete(relation, &raw mut place);
            pg_sys::table_close(relation, pg_sys::NoLock as c_int);
        }
        Ok(())
    }

    /// `columns` have the table's types.
    pub fn insert(&self, columns: &[Option<Datum>]) -> Result<()> {
        let (table, _) = self.relations()?;
        // SAFETY: the table is open for the insert, and its index is a plain one.
        unsafe {
            let command = c"an rlevec function that stores data".as_ptr();
            pg_sys::PreventCommandIfReadOnly(command);
            pg_sys::PreventCommandIfParallelMode(command);
            let relation = pg_sys::table_open(table, WRITE);
            pg_sys::CatalogTupleInsert(relation, form_tuple((*relation).rd_att, columns));
            pg_sys::table_close(relation, pg_sys::NoLock as c_int);
        }
        Ok(())
    }
}
