//! Turning errors and warnings into PostgreSQL reports.

use std::any::Any;
use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null_mut;

use pgrx::pg_sys::panic::{CaughtError, ErrorReport, ErrorReportWithLevel};
use pgrx::pg_sys::{self, ErrorData};
use pgrx::{PgLogLevel, PgSqlErrorCode, PgTryBuilder};

use crate::error::{Error, Kind, Result};
use crate::pg::fmgr::datum::{from_server_text, to_server_text};

fn sqlstate(kind: Kind) -> PgSqlErrorCode {
    use PgSqlErrorCode::*;
    match kind {
        Kind::Data => ERRCODE_DATA_EXCEPTION,
        Kind::OutOfRange => ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        Kind::NullValue => ERRCODE_NULL_VALUE_NOT_ALLOWED,
        Kind::DivisionByZero => ERRCODE_DIVISION_BY_ZERO,
        Kind::Encoding => ERRCODE_CHARACTER_NOT_IN_REPERTOIRE,
        Kind::InvalidParameter => ERRCODE_INVALID_PARAMETER_VALUE,
        Kind::Subscript => ERRCODE_ARRAY_ELEMENT_ERROR,
        Kind::InvalidText => ERRCODE_INVALID_TEXT_REPRESENTATION,
        Kind::InvalidBinary => ERRCODE_INVALID_BINARY_REPRESENTATION,
        Kind::NotNullViolation => ERRCODE_NOT_NULL_VIOLATION,
        Kind::ForeignKeyViolation => ERRCODE_FOREIGN_KEY_VIOLATION,
        Kind::CheckViolation => ERRCODE_CHECK_VIOLATION,
        Kind::InTransaction => ERRCODE_INVALID_TRANSACTION_TERMINATION,
        Kind::Unsupported => ERRCODE_FEATURE_NOT_SUPPORTED,
        Kind::Privilege => ERRCODE_INSUFFICIENT_PRIVILEGE,
        Kind::UndefinedColumn => ERRCODE_UNDEFINED_COLUMN,
        Kind::Undefined => ERRCODE_UNDEFINED_OBJECT,
        Kind::WrongType => ERRCODE_DATATYPE_MISMATCH,
        Kind::WrongObject => ERRCODE_WRONG_OBJECT_TYPE,
        Kind::DiskFull => ERRCODE_DISK_FULL,
        Kind::OutOfMemory => ERRCODE_OUT_OF_MEMORY,
        Kind::Limit => ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        Kind::State => ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        Kind::Configuration => ERRCODE_CONFIGURATION_LIMIT_EXCEEDED,
        Kind::Io => ERRCODE_IO_ERROR,
        Kind::Corrupt => ERRCODE_DATA_CORRUPTED,
        Kind::CorruptIndex => ERRCODE_INDEX_CORRUPTED,
    }
}

/// Text for a message, from a name or other text in the database's encoding.
pub fn shown(text: &CStr) -> String {
    from_server_text(text.to_bytes())
        .map_or_else(|_| text.to_string_lossy().into(), Cow::into_owned)
}

/// A copy of `text` in the database's encoding. If that lacks one of its characters, all that are not
/// ASCII are escaped.
fn encoded(text: &str) -> *mut c_char {
    let text = text.replace('\0', "\\0");
    let escape = |c: char| if c.is_ascii() { c.into() } else { c.escape_unicode().to_string() };
    let bytes = PgTryBuilder::new(|| to_server_text(&text).to_vec())
        .catch_others(|_| text.chars().map(escape).collect::<String>().into_bytes())
        .execute();
    // SAFETY: copies the given number of bytes.
    unsafe { pg_sys::pnstrdup(bytes.as_ptr().cast(), bytes.len()) }
}

fn error_data(
    level: PgLogLevel,
    code: PgSqlErrorCode,
    text: &str,
    hint: Option<&str>,
) -> ErrorData {
    ErrorData {
        elevel: level as c_int,
        sqlerrcode: code as c_int,
        message: encoded(text),
        hint: hint.map_or(null_mut(), encoded),
        funcname: c"rlevec".as_ptr(),
        ..Default::default()
    }
}

fn emit(level: PgLogLevel, code: PgSqlErrorCode, message: &str, hint: Option<&str>) {
    // SAFETY: the report is complete, and is copied.
    unsafe { pg_sys::ThrowErrorData(&mut error_data(level, code, message, hint)) }
}

pub fn warn(message: String, hint: &str) {
    emit(PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING, &message, Some(hint));
}

pub fn notice(message: String) {
    emit(PgLogLevel::NOTICE, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, &message, None);
}

#[cold]
fn raise(error: Error) -> ! {
    let message = error.to_string().replace('\0', "\\0");
    let report = ErrorReport::new(sqlstate(error.kind()), message, "rlevec");
    match error.hint() {
        Some(hint) => report.set_hint(hint).report(PgLogLevel::ERROR),
        None => report.report(PgLogLevel::ERROR),
    }
    unreachable!("an ERROR report unwinds")
}

pub trait OrRaise<T> {
    /// Unwinds to the nearest guard, which raises the error in PostgreSQL.
    fn or_raise(self) -> T;
}

impl<T> OrRaise<T> for Result<T> {
    #[inline(always)]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| raise(error))
    }
}

/// Replaces pgrx's hook, which adds a backtrace to every error if the server has `RUST_BACKTRACE` set.
/// Errors travel as panics too. Only those that are faults in our code have text, and are logged.
pub fn set_panic_hook() {
    std::panic::set_hook(Box::new(|panic| {
        if panic.payload_as_str().is_some() {
            eprintln!("rlevec {panic}");
        }
    }));
}

/// PostgreSQL's own record of the last error within a [`guard`].
struct Original {
    /// Outlasts the guard.
    context: pg_sys::MemoryContext,
    error: *mut ErrorData,
}

/// An error context callback: PostgreSQL calls it while it finishes any report.
unsafe extern "C-unwind" fn keep_original(original: *mut c_void) {
    // These run while an error is being raised, so they must not go through pgrx's boundary.
    unsafe extern "C-unwind" {
        fn CopyErrorData() -> *mut ErrorData;
        fn FreeErrorData(error: *mut ErrorData);
    }
    // SAFETY: `guard` passes an `Original` that lives while the callback is listed, and a report is open.
    unsafe {
        let original = original.cast::<Original>();
        let outer = pg_sys::CurrentMemoryContext;
        pg_sys::CurrentMemoryContext = (*original).context;
        let mut unused = CopyErrorData();
        if (*unused).elevel >= PgLogLevel::ERROR as c_int {
            std::mem::swap(&mut unused, &mut (*original).error);
        }
        if !unused.is_null() {
            FreeErrorData(unused);
        }
        pg_sys::CurrentMemoryContext = outer;
    }
}

/// Runs the body of a function that PostgreSQL has called, and raises its error once every Rust frame has
/// unwound.
///
/// pgrx's guard takes all text for UTF-8, and passes on only a part of PostgreSQL's own errors. This one
/// writes our messages in the database's encoding, and raises PostgreSQL's again as they were.
///
/// # Safety
/// An error jumps over the caller's frame, so that has nothing to drop.
#[inline(always)]
pub unsafe fn guard<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: the callback is taken off the list before its frame ends.
    unsafe {
        let mut original = Original { context: pg_sys::CurrentMemoryContext, error: null_mut() };
        let mut callback = pg_sys::ErrorContextCallback {
            previous: pg_sys::error_context_stack,
            callback: Some(keep_original),
            arg: (&raw mut original).cast(),
        };
        pg_sys::error_context_stack = &raw mut callback;
        let outcome = catch_unwind(AssertUnwindSafe(body));
        pg_sys::error_context_stack = callback.previous;
        match outcome {
            Ok(result) => result,
            Err(panic) => throw(panic, original.error),
        }
    }
}

/// # Safety
/// As for [`guard`]. `original` is null or a whole report.
#[cold]
unsafe fn throw(panic: Box<dyn Any + Send>, original: *mut ErrorData) -> ! {
    unsafe extern "C-unwind" {
        fn ThrowErrorData(error: *mut ErrorData);
    }
    // SAFETY: the closure consumes the panic, so nothing is left to drop when the error jumps.
    unsafe {
        let mut error = pg_sys::panic::pgrx_extern_c_guard(|| {
            if let Some(ours) = panic.downcast_ref::<ErrorReportWithLevel>() {
                return error_data(
                    ours.level(),
                    ours.sql_error_code(),
                    ours.message(),
                    ours.hint(),
                );
            }
            match (panic.downcast_ref(), original.as_ref()) {
                // An error that is thrown again passes no callback, so the record may be of a later one.
                (Some(CaughtError::PostgresError(caught)), Some(original))
                    if !original.message.is_null()
                        && CStr::from_ptr(original.message).to_string_lossy()
                            == caught.message() =>
                {
                    *original
                }
                _ => resume_unwind(panic),
            }
        });
        ThrowErrorData(&raw mut error);
    }
    unreachable!("an error does not return")
}
