//! Random parts of a stratum's draw: panels, or the main PSUs and the reserves.
//!
//! The PSUs that were left to chance are dealt into parts 1, 2 and so on, so that any parts together
//! are a sample of the stratum. Where they hold the *share* s of those PSUs, each has s times its chance
//! in the whole draw. Certain PSUs are part 0, which belongs to every sample. A draw that was not
//! dealt has only that part.

use super::Fields;
use crate::{Error, Result};
use std::iter::Sum;

pub const MAIN: usize = 1;
pub const RESERVE: usize = 2;

/// Some PSUs, and the size that they stand for by their chances in the whole draw.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Tally {
    pub psus: f64,
    pub size: f64,
}

impl Tally {
    pub fn add(&mut self, psus: f64, size: f64) {
        self.psus += psus;
        self.size += size;
    }

    pub fn read_all(record: &Fields, name: &str) -> Vec<Self> {
        record
            .figures(name)
            .map(|[psus, size]| Self { psus, size })
            .collect()
    }

    pub fn write_all(tallies: &[Self], record: &mut Fields, name: &str) {
        record.set_figures(name, tallies.iter().map(|tally| [tally.psus, tally.size]));
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut sum = Self::default();
        tallies.for_each(|tally| sum.add(tally.psus, tally.size));
        sum
    }
}

#[derive(Debug, Clone)]
pub struct Parts {
    pub drawn: Vec<Tally>,
    /// The parts that make up the sample.
    pub kept: Vec<bool>,
    pub certain: f64,
    /// Reserves are not kept, but those that are visited count.
    pub has_reserves: bool,
}

/// How the visits of a round compare with the sample.
#[derive(Debug, Clone, Copy)]
pub struct Coverage {
    /// The kept PSUs that were not visited, whether or not reserves stood in.
    pub lost: f64,
    /// What multiplies the chances of PSUs that are not certain, where more reserves were used than
    /// PSUs lost.
    pub excess: f64,
    /// The size that the sample stands for, over that of the visited PSUs.
    pub psu_factor: f64,
}

impl Parts {
    pub fn read(design: &Fields) -> Self {
        let mut drawn = Tally::read_all(design, "parts");
        if drawn.is_empty() {
            drawn.push(Tally {
                psus: design.number("psus"),
                size: design.number("size"),
            });
        }
        let named: Vec<usize> = design.figures("kept").map(|[part]| part as usize).collect();
        let is_kept = |part| part == 0 || named.is_empty() || named.contains(&part);
        Self {
            kept: (0..drawn.len()).map(is_kept).collect(),
            certain: design.number("certain"),
            has_reserves: design.text("reserves").is_some() && drawn.len() > RESERVE,
            drawn,
        }
    }

    pub fn write(&self, design: &mut Fields) {
        design.set("psus", self.psus());
        design.set("certain", self.certain);
        design.set("size", self.size());
        if self.are_dealt() {
            Tally::write_all(&self.drawn, design, "parts");
            let kept = (1..self.kept.len()).filter(|&part| self.kept[part]);
            design.set_figures("kept", kept.map(|part| [part as f64]));
        }
        if self.has_reserves {
            design.set("reserves", self.drawn[RESERVE].psus);
        }
    }

    pub fn are_dealt(&self) -> bool {
        self.drawn.len() > 1
    }

    /// Do visits to this part count?
    pub fn counts(&self, part: usize) -> bool {
        self.kept
            .get(part)
            .is_some_and(|&kept| kept || self.has_reserves)
    }

    /// The kept parts, without the certain PSUs.
    pub fn dealt(&self) -> Tally {
        let parts = self.drawn.iter().zip(&self.kept).skip(1);
        parts.filter(|part| *part.1).map(|part| *part.0).sum()
    }

    pub fn psus(&self) -> f64 {
        self.drawn[0].psus + self.dealt().psus
    }

    fn size(&self) -> f64 {
        self.drawn[0].size + self.dealt().size / self.share()
    }

    pub fn share(&self) -> f64 {
        let all: f64 = self.drawn[1..].iter().map(|part| part.psus).sum();
        if all > 0.0 {
            self.dealt().psus / all
        } else {
            1.0
        }
    }

    /// What multiplies the chance of a PSU in this part.
    pub fn share_of(&self, part: usize) -> f64 {
        if part == 0 {
            1.0
        } else {
            self.share()
        }
    }

    /// `visited` has a tally for each part, of the PSUs that were listed or empty.
    pub fn coverage(&self, visited: &[Tally]) -> Coverage {
        let (expected, reached) = (self.dealt(), visited[1..].iter().copied().sum::<Tally>());
        let excess = (reached.psus / expected.psus).max(1.0);
        let is_short = visited[0].psus < self.drawn[0].psus || reached.psus < expected.psus;
        let visited_size = visited[0].size + reached.size / (self.share() * excess);
        let kept = (0..self.drawn.len()).filter(|&part| self.kept[part]);
        Coverage {
            lost: kept
                .map(|part| (self.drawn[part].psus - visited[part].psus).max(0.0))
                .sum(),
            excess,
            psu_factor: if is_short {
                (self.size() / visited_size).max(1.0)
            } else {
                1.0
            },
        }
    }
}

/// Keeps some `panels` in each stratum. Returns what multiplies the chances there.
///
/// The faults are `unknown_panels`, at those less one, and `bare_strata`, at their records.
pub fn keep_panels(designs: &mut [Fields], panels: &[usize]) -> Result<Vec<f64>> {
    let (mut factors, mut bare) = (Vec::new(), Vec::new());
    for (at, design) in (0..).zip(designs) {
        let mut parts = Parts::read(design);
        let unknown = panels
            .iter()
            .filter(|&&panel| parts.kept.get(panel) != Some(&true));
        let unknown: Vec<u32> = unknown.map(|&panel| panel as u32 - 1).collect();
        if !unknown.is_empty() {
            return Err(Error::Fault("unknown_panels", unknown));
        }
        let before = parts.share();
        for (part, kept) in parts.kept.iter_mut().enumerate().skip(1) {
            *kept = panels.contains(&part);
        }
        if parts.share() == 0.0 {
            bare.push(at);
        }
        factors.push(parts.share() / before);
        parts.write(design);
    }
    match bare.is_empty() {
        true => Ok(factors),
        false => Err(Error::Fault("bare_strata", bare)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reserves_first_stand_in_for_lost_psus_and_then_raise_the_chances() {
        let parts = Parts::read(&Fields::parse(
            "certain=1;parts=1:50 8:80 2:20;kept=1;reserves=2",
        ));
        let visit = |main: f64, reserves: f64| {
            let tallies = [
                (1.0, 50.0),
                (main, 10.0 * main),
                (reserves, 10.0 * reserves),
            ];
            let coverage = parts.coverage(&tallies.map(|(psus, size)| Tally { psus, size }));
            (coverage.lost, coverage.excess, coverage.psu_factor)
        };
        assert_eq!(visit(8.0, 0.0), (0.0, 1.0, 1.0));
        assert_eq!(visit(7.0, 1.0), (1.0, 1.0, 1.0));
        assert_eq!(visit(8.0, 2.0), (0.0, 1.25, 1.0));
        assert_eq!(visit(4.0, 0.0), (4.0, 1.0, 1.5));
    }
}
