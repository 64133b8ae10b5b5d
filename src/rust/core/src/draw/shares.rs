//! Sharing a number of PSUs among strata in proportion to their sizes, by Sainte-Laguë's rule.

use crate::error::ensure;
use crate::Result;

/// Each stratum's PSUs. The strata of group `g` share `counts[g]`, which is at least their number.
/// Each gets two if the count allows, and none gets more than it has `available`.
pub fn share_psus(
    counts: &[f64],
    groups: &[u32],
    totals: &[f64],
    available: &[f64],
) -> Result<Vec<f64>> {
    let lengths_agree = totals.len() == groups.len() && available.len() == groups.len();
    let has_count = |&group: &u32| (group as usize) < counts.len();
    ensure(
        lengths_agree && groups.iter().all(has_count),
        "a count and a size for each stratum",
    )?;
    let mut strata: Vec<usize> = (0..groups.len()).collect();
    strata.sort_by_key(|&stratum| groups[stratum]);
    let mut shares = vec![0.0; groups.len()];
    for strata in strata.chunk_by(|&a, &b| groups[a] == groups[b]) {
        let count = counts[groups[strata[0]] as usize];
        let pairs: f64 = strata.iter().map(|&at| available[at].min(2.0)).sum();
        let least = if count >= pairs { 2.0 } else { 1.0 };
        let (mut claims, mut left) = (Vec::new(), count);
        for &at in strata {
            shares[at] = available[at].min(least);
            left -= shares[at];
            let held = shares[at] as usize..available[at].min(count) as usize;
            claims.extend(held.map(|held| (totals[at] / (held as f64 + 0.5), at)));
        }
        // The sort is stable, so the earlier stratum wins a tie.
        claims.sort_by(|a, b| b.0.total_cmp(&a.0));
        for &(_, at) in claims.iter().take(left as usize) {
            shares[at] += 1.0;
        }
    }
    Ok(shares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_group_shares_its_own_count_within_what_the_strata_have() {
        let totals = [50.0, 50.0, 30.0, 49.0, 20.0, 1.0];
        let available = [99.0, 3.0, 99.0, 99.0, 99.0, 99.0];
        let shares = share_psus(&[20.0, 20.0], &[0, 1, 0, 1, 0, 1], &totals, &available);
        assert_eq!(shares.unwrap(), [10.0, 3.0, 6.0, 15.0, 4.0, 2.0]);
    }
}
