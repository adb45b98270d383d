//! Cancellation, progress and threads for long work, without naming PostgreSQL.
//!
//! Long loops call [`poll`]. A cancel unwinds the stack from there, so callers need no plumbing.
//! Anything that uses rayon runs inside [`parallel`]; outside it, rayon would start a global pool
//! whose threads take the backend's signals.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use rayon::ThreadPool;

/// What the embedding server supplies. Every function is called on its own thread only.
pub struct Host {
    /// Unwinds if the statement was cancelled.
    pub check_interrupts: fn(),
    /// The private pool, at its configured size.
    pub pool: fn() -> Arc<ThreadPool>,
    /// Shows a progress message, if one is due.
    pub show_progress: fn(&str),
}

static HOST: OnceLock<Host> = OnceLock::new();
static STOP_WORKERS: AtomicBool = AtomicBool::new(false);
static WORKER_PROGRESS: Mutex<Option<String>> = Mutex::new(None);

const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub fn set_host(host: Host) {
    HOST.get_or_init(|| host);
}

fn on_worker() -> bool {
    rayon::current_thread_index().is_some()
}

/// Unwinds if the work should stop. Costs a few nanoseconds, on any thread.
pub fn poll() {
    if on_worker() {
        if STOP_WORKERS.load(Ordering::Relaxed) {
            resume_unwind(Box::new("cancelled"));
        }
    } else if let Some(host) = HOST.get() {
        (host.check_interrupts)();
    }
}

/// [`poll`] for tight loops: acts once in 65,536 steps.
#[inline]
pub fn poll_at(step: usize) {
    if step & 0xffff == 0xffff {
        poll();
    }
}

/// Offers a progress message, from any thread. Only statements that run long show it.
pub fn progress(message: String) {
    if on_worker() {
        if let Ok(mut latest) = WORKER_PROGRESS.lock() {
            *latest = Some(message);
        }
    } else if let Some(host) = HOST.get() {
        (host.show_progress)(&message);
    }
}

/// Runs `work` in the private pool while this thread watches for a cancel.
/// `work` must touch only Rust-owned memory, and call [`poll`] often.
pub fn parallel<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    let Some(host) = HOST.get().filter(|_| !on_worker()) else {
        return work();
    };
    struct StopOnExit;
    impl Drop for StopOnExit {
        fn drop(&mut self) {
            STOP_WORKERS.store(true, Ordering::Relaxed);
        }
    }

    STOP_WORKERS.store(false, Ordering::Relaxed);
    let (sender, receiver) = channel();
    // The scope waits for the workers even while unwinding, and rethrows their panics.
    let result = (host.pool)().in_place_scope(|scope| {
        let _stop = StopOnExit;
        scope.spawn(move |_| drop(sender.send(work())));
        loop {
            let received = receiver.recv_timeout(POLL_INTERVAL);
            if let Some(message) = WORKER_PROGRESS.lock().ok().and_then(|mut m| m.take()) {
                (host.show_progress)(&message);
            }
            match received {
                Err(RecvTimeoutError::Timeout) => (host.check_interrupts)(),
                done => break done.ok(),
            }
        }
    });
    result.expect("a worker that sends nothing has panicked")
}

/// An unstable sort that can be cancelled: long slices are split around their median first.
pub fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K + Copy) {
    if items.len() <= 1 << 20 {
        return items.sort_unstable_by_key(key);
    }
    let (low, _, high) = items.select_nth_unstable_by_key(items.len() / 2, key);
    for half in [low, high] {
        poll();
        sort_by_key(half, key);
    }
}
