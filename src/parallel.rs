//! Work on all threads, with its results in order.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

/// Does `work` on each item, as a task of its own in the current `rayon` pool.
pub(crate) fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let tasks = Vec::from_iter(items.into_iter().map(|item| Mutex::new(Task::new(item))));
    for_each_place(tasks.len(), &|place| {
        let mut task = tasks[place].lock().unwrap_or_else(PoisonError::into_inner);
        task.result = task.item.take().map(&work);
    });
    tasks.into_iter().filter_map(|task| task.into_inner().ok()?.result).collect()
}

struct Task<I, T> {
    item: Option<I>,
    result: Option<T>,
}

impl<I, T> Task<I, T> {
    fn new(item: I) -> Self {
        Self { item: Some(item), result: None }
    }
}

/// It is not generic, so that `rayon` is compiled once and not for every caller.
fn for_each_place(places: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..places).into_par_iter().with_max_len(1).for_each(work);
}
