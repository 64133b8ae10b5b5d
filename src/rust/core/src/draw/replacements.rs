//! The neighbours on a list that can stand in for chosen units.

use crate::error::ensure;
use crate::rows::members::count_parents;
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Replacement {
    /// Its position on the list.
    pub place: u32,
    /// The position among the chosen of the unit that it stands in for.
    pub replaces: u32,
}

/// Up to `wanted` replacements for each unit, first choices first. `strata` has the stratum at each
/// place of the list, and `chosen` the places that were drawn. Rounds look forward and backward in
/// turn, and in each the nearer claim wins.
pub fn find_replacements(
    strata: &[u32],
    chosen: &[u32],
    wanted: usize,
) -> Result<Vec<Replacement>> {
    ensure(
        chosen.iter().all(|&place| (place as usize) < strata.len()),
        "a chosen unit that is not listed",
    )?;
    let mut free = vec![true; strata.len()];
    chosen
        .iter()
        .for_each(|&place| free[place as usize] = false);
    let mut free_in_stratum = vec![0_usize; count_parents(strata)];
    for (&stratum, &free) in strata.iter().zip(&free) {
        free_in_stratum[stratum as usize] += usize::from(free);
    }
    let home = |unit: usize| chosen[unit] as usize;
    let mut replacements = Vec::new();
    for round in 0..wanted {
        let (before, direction) = (replacements.len(), if round % 2 == 0 { 1 } else { -1 });
        let mut steps =
            (1..).flat_map(|distance: isize| [distance * direction, -distance * direction]);
        let mut waiting: Vec<usize> = (0..chosen.len()).collect();
        while let Some(step) = steps.next().filter(|_| !waiting.is_empty()) {
            waiting.retain(|&unit| {
                let stratum = strata[home(unit)];
                let is_open = |&at: &usize| strata.get(at) == Some(&stratum) && free[at];
                let Some(place) = home(unit).checked_add_signed(step).filter(is_open) else {
                    return free_in_stratum[stratum as usize] > 0;
                };
                free[place] = false;
                free_in_stratum[stratum as usize] -= 1;
                replacements.push(Replacement {
                    place: place as u32,
                    replaces: unit as u32,
                });
                false
            });
        }
        if replacements.len() == before {
            break;
        }
    }
    Ok(replacements)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_stay_in_their_stratum_and_stand_in_once() {
        let replacements = find_replacements(&[0, 0, 0, 0, 0, 1, 1], &[1, 4, 5], 9).unwrap();
        let pairs: Vec<_> = replacements
            .iter()
            .map(|one| (one.replaces, one.place))
            .collect();
        assert_eq!(pairs, [(0, 2), (2, 6), (1, 3), (0, 0)]);
    }
}
