//! Threads and interruption.

use crate::{Error, Result};
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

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
    /// thread count changes no result. Threads end with the call: a pool would hang after a fork.
    pub(crate) fn map_in_order<T: Send>(
        &self,
        tasks: usize,
        work: impl Fn(usize, Pulse) -> T + Sync,
        mut fold: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let stopped = AtomicBool::new(false);
        let in_background = &|task| work(task, &|_| !stopped.load(Relaxed));
        for first in (0..tasks).step_by(self.threads.max(1)) {
            let end = tasks.min(first + self.threads.max(1));
            let pulse = |share: f64| {
                let done = (first as f64 + share * (end - first) as f64) / tasks as f64;
                if !stopped.load(Relaxed) && !(self.keep_going)(done) {
                    stopped.store(true, Relaxed);
                }
                !stopped.load(Relaxed)
            };
            let wave = thread::scope(|scope| {
                let spawned: Vec<_> = (first + 1..end)
                    .map(|task| {
                        let job = move || in_background(task);
                        (task, thread::Builder::new().spawn_scoped(scope, job))
                    })
                    .collect();
                let mut wave = vec![work(first, &pulse)];
                wave.extend(spawned.into_iter().map(|(task, thread)| match thread {
                    Ok(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
                    Err(_) => work(task, &pulse),
                }));
                wave
            });
            for result in wave {
                if !pulse(1.0) {
                    return Err(Error::Interrupted);
                }
                fold(result)?;
            }
        }
        Ok(())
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
