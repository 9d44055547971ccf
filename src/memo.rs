//! A small cache that threads can share, and a way to lock a mutex that ignores poisoning.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A cache is emptied when it has this many entries. Some are keyed by the order in which workers
/// answered, and real workers answer in ever new orders, so they would otherwise grow without end.
const MAX_ENTRIES: usize = 256;

/// Locks a mutex even if another thread panicked while holding it, so that the job can still be
/// shut down. The state must remain usable after such a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A cache of values that are computed when they are first asked for.
pub(crate) struct Cache<K, V>(Mutex<HashMap<K, V>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    /// Returns the value for `key`, and calls `make` if it is not cached.
    ///
    /// No lock is held while `make` runs, so two threads may both compute the same value.
    pub(crate) fn get(&self, key: K, make: impl FnOnce(&K) -> V) -> V {
        if let Some(cached) = lock(&self.0).get(&key) {
            return cached.clone();
        }
        let value = make(&key);
        let mut cached = lock(&self.0);
        if cached.len() >= MAX_ENTRIES {
            cached.clear();
        }
        cached.insert(key, value.clone());
        value
    }
}
