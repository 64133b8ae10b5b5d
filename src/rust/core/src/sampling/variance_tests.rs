use super::*;

fn stage(strata: &[u32], fraction: f64, sampled: &[f64], parents: &[u32]) -> Stage {
    Stage {
        stratum_of_unit: strata.to_vec(),
        fraction: vec![fraction; strata.len()],
        sampled: sampled.to_vec(),
        parent_of_unit: parents.to_vec(),
    }
}

fn of_all(variance: &Variance, totals: &[f64]) -> f64 {
    let totals: Vec<_> = (0..).zip(totals.iter().copied()).collect();
    variance.of_sparse(&totals, &mut variance.workspace())
}

#[test]
fn two_stages_are_unbiased_over_all_samples() {
    // Two of three PSUs, and two of three elements in each.
    let psus = [[1.0, 4.0, 2.0], [9.0, 3.0, 7.0], [0.0, 5.0, 11.0]];
    let pairs = [[0, 1], [0, 2], [1, 2]];
    let stages = vec![
        stage(&[0, 0], 2.0 / 3.0, &[2.0], &[]),
        stage(&[0, 0, 1, 1], 2.0 / 3.0, &[2.0, 2.0], &[0, 0, 1, 1]),
    ];
    let variance = Variance::new(stages, Lonely::Nothing).unwrap();
    let (mut estimated, mut actual) = (0.0, 0.0);
    for sample in 0..27 {
        let [a, b] = pairs[sample / 9];
        let (first, second) = (pairs[sample / 3 % 3], pairs[sample % 3]);
        let values = [first.map(|i| psus[a][i]), second.map(|i| psus[b][i])].concat();
        let totals: Vec<f64> = values.iter().map(|y| 2.25 * y).collect();
        estimated += of_all(&variance, &totals);
        actual += (totals.iter().sum::<f64>() - 42.0).powi(2);
    }
    assert!((estimated / actual - 1.0).abs() < 1e-12);
}

#[test]
fn units_without_rows_or_totals_count_as_zeros() {
    let design = |strata| Variance::new(vec![stage(strata, 0.2, &[4.0], &[])], Lonely::Nothing);
    let (whole, part) = (design(&[0; 4]).unwrap(), design(&[0; 2]).unwrap());
    let expected = 0.8 * 4.0 / 3.0 * (1.0 + 9.0 + 4.0 + 4.0);
    let dense = part.covariances(faer::mat![[3.0, 5.0], [-6.0, -10.0]], &[true; 2]);
    for found in [
        of_all(&whole, &[3.0, 0.0, 5.0, 0.0]),
        whole.of_sparse(&[(2, 5.0), (0, 3.0)], &mut whole.workspace()),
        of_all(&part, &[3.0, 5.0]),
        dense[(0, 0)],
        dense[(0, 1)] / -2.0,
    ] {
        assert!((found - expected).abs() < 1e-12);
    }
}

#[test]
fn a_lonely_psu_follows_its_rule() {
    // The mean of the three PSUs is 18.
    let adjusted = 4.0 + 32.0 * 32.0;
    for (rule, expected) in [
        (Lonely::Average, 8.0),
        (Lonely::Nothing, 4.0),
        (Lonely::Adjust, adjusted),
    ] {
        // The last stratum has no cases, and so does not count.
        let stages = vec![stage(&[0, 0, 1, 2], 0.0, &[2.0, 1.0, 1.0], &[])];
        let variance = Variance::new(stages, rule).unwrap();
        assert_eq!(of_all(&variance, &[1.0, 3.0, 50.0]), expected);
        let dense = variance.covariances(
            faer::mat![[1.0, 3.0, 50.0, 0.0]],
            &[true, true, true, false],
        );
        assert!((dense[(0, 0)] - expected).abs() < 1e-10);
    }
}

#[test]
fn a_pool_gives_the_variance_of_its_elements() {
    let psus = || stage(&[0, 0], 0.5, &[2.0], &[]);
    let elements = stage(&[0, 0, 0, 1, 1], 0.2, &[4.0, 2.0], &[0, 0, 0, 1, 1]);
    let apart = Variance::new(vec![psus(), elements], Lonely::Nothing).unwrap();
    let pools = stage(&[0, 0, 1], 0.2, &[4.0, 2.0], &[0, 0, 1]);
    let pooled = Variance::with_pools(vec![psus(), pools], vec![2, 1, 2], Lonely::Nothing).unwrap();
    let within = 2.0 * pooled.within_pool(0) + 8.0 * pooled.within_pool(2);
    let expected = of_all(&apart, &[1.0, 3.0, 8.0, 2.0, 6.0]);
    assert!((of_all(&pooled, &[4.0, 8.0, 8.0]) + within - expected).abs() < 1e-12);
}
