//! Spending a budget. The least cost of reaching a variance falls as that variance rises, so a
//! search for the cheapest design and bisection find the most precise one.

use crate::Result;

/// A variance may exceed its target by this share, so that rounding decides no tie.
pub(crate) const ROUNDING: f64 = 1e-12;

/// What is known of the smallest worst variance that a budget can buy.
pub(crate) struct Bracket<T> {
    pub out_of_reach: f64,
    pub reached: f64,
    pub best: T,
}

impl<T> Bracket<T> {
    /// Narrows the bracket to a relative width of `tolerance`, or to rounding. `reach` returns an
    /// affordable design that meets a target, and its worst variance.
    pub fn narrow(
        &mut self,
        tolerance: f64,
        mut reach: impl FnMut(f64) -> Result<Option<(f64, T)>>,
    ) -> Result<()> {
        let settled = 1.0 - tolerance.max(10.0 * ROUNDING);
        for step in 0.. {
            if self.out_of_reach >= self.reached * settled {
                break;
            }
            // Variances are discrete, so near the end every other step asks if anything better exists.
            let target = if self.out_of_reach == 0.0 {
                self.reached / 16.0
            } else if step % 2 == 1 && self.out_of_reach > 0.99 * self.reached {
                self.reached * settled
            } else {
                ((self.out_of_reach + self.reached) / 2.0).min(self.reached * settled)
            };
            match reach(target)? {
                // Beyond rounding's reach, as in a near census, nothing is left to gain.
                Some((worst, _)) if worst >= self.reached => break,
                Some((worst, design)) => (self.reached, self.best) = (worst, design),
                None => self.out_of_reach = target.max(f64::MIN_POSITIVE),
            }
        }
        Ok(())
    }
}
