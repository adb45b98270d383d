//! Ownership checks, and running as another role.

use std::ffi::{CStr, c_int};

use pgrx::pg_sys::{self, Oid};

use crate::bail;
use crate::error::Result;

pub fn require_owner(relation: Oid) -> Result<()> {
    // SAFETY: catalog look-ups. The name is null or a C string.
    unsafe {
        let name = pg_sys::get_rel_name(relation);
        if name.is_null() {
            bail!(Undefined, "there is no relation with OID {}", relation.to_u32());
        }
        #[cfg(feature = "pg15")]
        let owns = pg_sys::pg_class_ownercheck(relation, pg_sys::GetUserId());
        #[cfg(feature = "pg18")]
        let owns =
            pg_sys::object_ownercheck(pg_sys::RelationRelationId, relation, pg_sys::GetUserId());
        if !owns {
            bail!(Privilege, "must be owner of \"{}\"", CStr::from_ptr(name).to_string_lossy());
        }
    }
    Ok(())
}

/// Runs `work` as `role`, in a restricted context whose settings do not outlast it. After an
/// error, aborting the transaction restores the role.
pub fn as_role<R>(role: Oid, work: impl FnOnce() -> R) -> R {
    let (mut user, mut context) = (Oid::INVALID, 0);
    // SAFETY: these calls save, change and restore the backend's own state, in order.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        pg_sys::SetUserIdAndSecContext(
            role,
            context | pg_sys::SECURITY_RESTRICTED_OPERATION as c_int,
        );
        let level = pg_sys::NewGUCNestLevel();
        let result = work();
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(user, context);
        result
    }
}
