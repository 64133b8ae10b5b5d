//! Signs that a listing is not what it should be.

use crate::median::median;

/// A listing is far off where it has less than a third, or more than three times, of what is expected.
const FAR: f64 = 3.0;

#[derive(Default)]
pub struct UnexpectedCounts {
    /// The usual ratio of the listing's count to the list's size.
    pub growth: f64,
    /// The PSUs that are far off, the farthest first, and what was expected there.
    pub far: Vec<u32>,
    pub expected: Vec<f64>,
}

/// Lists age, and may count something else than the listing does. So each PSU is judged beside the
/// others. `shares` are the parts of the PSUs that were listed.
pub fn unexpected_counts(
    counts: &[f64],
    sizes: &[f64],
    shares: Option<&[f64]>,
    sizes_are_counts: bool,
) -> UnexpectedCounts {
    let mut distinct = sizes.to_vec();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    // Equal chances, or a few sizes in unknown units, lead one to expect nothing.
    if !sizes_are_counts && distinct.len() < 3 {
        return UnexpectedCounts {
            growth: 1.0,
            ..Default::default()
        };
    }
    let listed = |psu: usize| sizes[psu] * shares.map_or(1.0, |shares| shares[psu]);
    let ratios: Vec<f64> = (0..counts.len())
        .map(|psu| counts[psu] / listed(psu))
        .collect();
    let growth = if ratios.len() < 3 {
        1.0
    } else {
        median(ratios.iter().copied())
    };
    let is_far = |&psu: &usize| {
        counts[psu] < listed(psu) * growth / FAR || counts[psu] > listed(psu) * growth * FAR
    };
    let mut far: Vec<usize> = (0..counts.len()).filter(is_far).collect();
    let distance = |psu: usize| (ratios[psu] / growth).ln().abs();
    far.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
    UnexpectedCounts {
        growth,
        expected: far.iter().map(|&psu| listed(psu) * growth).collect(),
        far: far.into_iter().map(|psu| psu as u32).collect(),
    }
}

/// The rows that repeat an earlier one, if a part of the listing seems to have been pasted twice.
/// Rows that are alike have one `kind`, and kinds are numbered as they first appear.
///
/// Rows may rightly be alike, as where a listing has only sex and age. So this needs PSUs of about the
/// same size in which all rows differ, and repeats that are either many in a PSU or confined to a few.
/// Or every row is there twice.
pub fn pasted_twice(psu_of_row: &[u32], kind_of_row: &[u32]) -> Vec<u32> {
    let psus = psu_of_row.iter().max().map_or(0, |&psu| psu as usize + 1);
    let (mut distinct, mut repeats) = (vec![0.0_f64; psus], vec![0.0_f64; psus]);
    let (mut times, mut repeated_rows) = (vec![0; kind_of_row.len()], Vec::new());
    for (row, (&psu, &kind)) in (0..).zip(psu_of_row.iter().zip(kind_of_row)) {
        times[kind as usize] += 1;
        if times[kind as usize] == 1 {
            distinct[psu as usize] += 1.0;
        } else {
            repeats[psu as usize] += 1.0;
            repeated_rows.push(row);
        }
    }
    let all_twice =
        repeated_rows.len() >= 20 && times.iter().all(|&times| times == 0 || times == 2);
    let (with, without): (Vec<usize>, Vec<usize>) = (0..psus).partition(|&psu| repeats[psu] > 0.0);
    let usual = |psus: &[usize]| median(psus.iter().map(|&psu| distinct[psu]));
    let others_differ = usual(&without) >= (usual(&with) / 2.0).clamp(4.0, 20.0);
    let has_many = |&&psu: &&usize| repeats[psu] >= ((distinct[psu] + repeats[psu]) / 5.0).max(3.0);
    let are_bunched =
        10 * with.len() <= psus || 2 * with.iter().filter(has_many).count() >= with.len();
    if all_twice || (others_differ && are_bunched) {
        repeated_rows
    } else {
        Vec::new()
    }
}
