//! The tiles decoded last, within a bound on their memory.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

/// What an entry costs besides its contents, roughly.
const ENTRY_BYTES: usize = 192;

/// Readers walk down the rows and never return, so the oldest entry goes first.
#[derive(Debug)]
pub(super) struct Cache<T> {
    capacity: usize,
    entries: Mutex<Entries<T>>,
}

#[derive(Debug)]
struct Entries<T> {
    by_number: HashMap<usize, Arc<T>>,
    /// Numbers and sizes, oldest first.
    queue: VecDeque<(usize, usize)>,
    bytes: usize,
}

impl<T> Cache<T> {
    pub fn new(capacity: usize) -> Self {
        let entries = Entries { by_number: HashMap::new(), queue: VecDeque::new(), bytes: 0 };
        Self { capacity, entries: Mutex::new(entries) }
    }

    /// The lock is not held while `make` runs.
    pub fn get<E>(
        &self,
        number: usize,
        bytes: impl FnOnce(&T) -> usize,
        make: impl FnOnce() -> Result<T, E>,
    ) -> Result<Arc<T>, E> {
        let lock = || self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = lock().by_number.get(&number) {
            return Ok(Arc::clone(found));
        }
        let made = Arc::new(make()?);
        let bytes = bytes(&made) + ENTRY_BYTES;
        let mut entries = lock();
        if entries.by_number.insert(number, Arc::clone(&made)).is_none() {
            entries.queue.push_back((number, bytes));
            entries.bytes += bytes;
        }
        while entries.bytes > self.capacity
            && let Some((oldest, bytes)) = entries.queue.pop_front()
        {
            entries.by_number.remove(&oldest);
            entries.bytes -= bytes;
        }
        Ok(made)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_newest_entries_that_fit() {
        let cache = Cache::new(2 * (100 + ENTRY_BYTES));
        let get = |number, fresh| *cache.get(number, |_| 100, || Ok::<_, ()>(fresh)).unwrap();
        assert_eq!([get(1, 'a'), get(2, 'b'), get(1, 'x'), get(3, 'c')], ['a', 'b', 'a', 'c']);
        assert_eq!([get(2, 'x'), get(1, 'd')], ['b', 'd']);
    }
}
