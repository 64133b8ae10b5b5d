//! Threads and interruption.

use crate::{Error, Result};
use std::collections::VecDeque;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

/// How a computation may run.
#[derive(Clone, Copy)]
pub struct Runtime<'a> {
    pub threads: usize,
    /// Told the share of the work that is done; `false` stops the computation.
    /// Only the thread that started the computation calls it.
    pub keep_going: &'a dyn Fn(f64) -> bool,
}

/// A task calls this now and then with the share of its own work that is done,
/// and returns early on `false`.
pub(crate) type Pulse<'a> = &'a dyn Fn(f64) -> bool;

impl Runtime<'_> {
    pub fn with_threads(threads: usize) -> Runtime<'static> {
        Runtime {
            threads,
            keep_going: &|_| true,
        }
    }

    /// Reports progress, and fails if the computation should stop.
    pub fn check(&self, done: f64) -> Result<()> {
        (self.keep_going)(done)
            .then_some(())
            .ok_or(Error::Interrupted)
    }

    /// Runs `work` for each task and hands the results to `fold` in task order, so that the
    /// thread count changes no result. Few results wait for their turn at any time.
    pub(crate) fn map_in_order<T: Send>(
        &self,
        tasks: usize,
        work: impl Fn(usize, Pulse) -> T + Sync,
        fold: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        self.share(0..tasks, 2 * self.threads.max(1), work, fold)
    }

    /// Runs `work` for each item, and returns the results in the items' order.
    pub(crate) fn map<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I, Pulse) -> T + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        let mut results = Vec::with_capacity(items.len());
        self.share(items.into_iter(), usize::MAX, work, |result| {
            results.push(result);
            Ok(())
        })?;
        Ok(results)
    }

    /// Threads take the next item whenever they are free, and this thread folds between its own
    /// items. Threads end with the call: a pool would hang after a fork.
    fn share<I: Send, T: Send>(
        &self,
        items: impl ExactSizeIterator<Item = I> + Send,
        most_waiting: usize,
        work: impl Fn(I, Pulse) -> T + Sync,
        mut fold: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let tasks = items.len();
        let queue = Queue::new(items, most_waiting);
        thread::scope(|scope| {
            // Where no thread can be had, this one does the work.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, || queue.help(&work));
            let _helpers = Helpers {
                threads: (1..self.threads.min(tasks)).flat_map(spawn).collect(),
                stopped: &queue.stopped,
                changed: &queue.changed,
            };
            let mut folded = 0;
            while folded < tasks {
                let pulse = |share: f64| {
                    if !queue.is_stopped()
                        && !(self.keep_going)((folded as f64 + share) / tasks as f64)
                    {
                        queue.stopped.store(true, Relaxed);
                    }
                    !queue.is_stopped()
                };
                let step = queue.next_step();
                // A task that was told to stop has left a partial result.
                if !pulse(0.0) {
                    return Err(Error::Interrupted);
                }
                match step {
                    Step::Work(task, item) => queue.finish(task, Ok(work(item, &pulse))),
                    Step::Fold(result) => {
                        fold(result.unwrap_or_else(|panic| resume_unwind(panic)))?;
                        folded += 1;
                    }
                    Step::Poll => (),
                }
            }
            Ok(())
        })
    }
}

/// A waiting thread looks this often for a reason to stop.
const WAKE_EVERY: Duration = Duration::from_millis(20);

struct Queue<Items, T> {
    state: Mutex<State<Items, T>>,
    changed: Condvar,
    stopped: AtomicBool,
    most_waiting: usize,
}

struct State<Items, T> {
    items: Items,
    folded: usize,
    /// A place for each task that has begun and is not yet folded.
    results: VecDeque<Option<thread::Result<T>>>,
}

enum Step<I, T> {
    Work(usize, I),
    Fold(thread::Result<T>),
    Poll,
}

impl<Items: ExactSizeIterator, T> Queue<Items, T> {
    fn new(items: Items, most_waiting: usize) -> Self {
        Self {
            state: Mutex::new(State {
                items,
                folded: 0,
                results: VecDeque::new(),
            }),
            changed: Condvar::new(),
            stopped: AtomicBool::new(false),
            most_waiting,
        }
    }

    fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    fn lock(&self) -> MutexGuard<'_, State<Items, T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn begin(&self, state: &mut State<Items, T>) -> Option<(usize, Items::Item)> {
        if state.results.len() >= self.most_waiting {
            return None;
        }
        let item = state.items.next()?;
        state.results.push_back(None);
        Some((state.folded + state.results.len() - 1, item))
    }

    fn finish(&self, task: usize, result: thread::Result<T>) {
        let mut state = self.lock();
        let place = task - state.folded;
        state.results[place] = Some(result);
        self.changed.notify_all();
    }

    /// What the calling thread should do next.
    fn next_step(&self) -> Step<Items::Item, T> {
        let mut state = self.lock();
        if let Some(result) = state.results.front_mut().and_then(Option::take) {
            state.results.pop_front();
            state.folded += 1;
            self.changed.notify_all();
            return Step::Fold(result);
        }
        if let Some((task, item)) = self.begin(&mut state) {
            return Step::Work(task, item);
        }
        drop(self.changed.wait_timeout(state, WAKE_EVERY));
        Step::Poll
    }

    fn help(&self, work: &impl Fn(Items::Item, Pulse) -> T) {
        while !self.is_stopped() {
            let mut state = self.lock();
            if let Some((task, item)) = self.begin(&mut state) {
                drop(state);
                let run = || work(item, &|_| !self.is_stopped());
                self.finish(task, catch_unwind(AssertUnwindSafe(run)));
            } else if state.items.len() == 0 {
                return;
            } else {
                drop(self.changed.wait_timeout(state, WAKE_EVERY));
            }
        }
    }
}

/// Stops and joins the other threads however the calling thread leaves: by an error, or by a panic.
/// Left to itself, `thread::scope` would park R's main thread, which on macOS waits on a semaphore
/// that does not survive `fork()`.
struct Helpers<'a> {
    threads: Vec<thread::ScopedJoinHandle<'a, ()>>,
    stopped: &'a AtomicBool,
    changed: &'a Condvar,
}

impl Drop for Helpers<'_> {
    fn drop(&mut self) {
        self.stopped.store(true, Relaxed);
        self.changed.notify_all();
        // A helper catches the panics of its work, and hands them to the caller.
        self.threads
            .drain(..)
            .for_each(|helper| drop(helper.join()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_arrive_in_task_order() {
        for threads in [1, 3, 20] {
            let mut seen = Vec::new();
            let fold = |task| {
                seen.push(task);
                Ok(())
            };
            Runtime::with_threads(threads)
                .map_in_order(7, |task, _| task, fold)
                .unwrap();
            assert_eq!(seen, [0, 1, 2, 3, 4, 5, 6]);
        }
    }

    #[test]
    fn a_failed_fold_or_a_panic_ends_the_call() {
        let runtime = Runtime::with_threads(3);
        let refuse = |_| Err(Error::NotFinite);
        assert_eq!(
            runtime.map_in_order(99, |task, _| task, refuse),
            Err(Error::NotFinite)
        );
        let run = || runtime.map(0..99, |task, _| assert_ne!(task, 50));
        assert!(catch_unwind(AssertUnwindSafe(run)).is_err());
    }

    #[test]
    fn an_interrupt_stops_every_thread() {
        let runtime = Runtime {
            threads: 3,
            keep_going: &|_| false,
        };
        let endless = |_, pulse: Pulse| while pulse(0.0) {};
        assert_eq!(
            runtime.map_in_order(3, endless, Ok),
            Err(Error::Interrupted)
        );
    }
}
