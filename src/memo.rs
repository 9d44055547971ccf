//! State that the threads of a round share.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Real workers answer in ever new orders, so what is kept for each order needs a bound.
const MOST_ENTRIES: usize = 256;

/// Locks state that stays usable after a panic elsewhere, so that the job can still be ended.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Values that are made when first asked for.
pub(crate) struct Memo<K, V>(Mutex<HashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// No lock is held while `make` runs, so two threads may both make a value.
    pub(crate) fn get(&self, key: K, make: impl FnOnce(&K) -> V) -> V {
        if let Some(known) = lock(&self.0).get(&key) {
            return known.clone();
        }
        let value = make(&key);
        let mut known = lock(&self.0);
        if known.len() >= MOST_ENTRIES {
            known.clear();
        }
        known.insert(key, value.clone());
        value
    }
}
