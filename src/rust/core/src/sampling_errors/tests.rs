use super::*;
use crate::distributions::Student;
use crate::sampling::outcome::{Breakdown, Table};
use crate::sampling::variance::Lonely;

/// Three PSUs of two rows with weight 2, for all rows and for two groups.
fn estimates(y: &[f64], totals: bool) -> Vec<Estimate> {
    let psus = vec![0, 1, 2, 0, 1, 2];
    let sample = Sample::with_replacement(psus, vec![0; 3], vec![3.0], Lonely::Nothing).unwrap();
    let by = |codes, groups| Breakdown { codes, groups };
    let table = Table {
        rows_of_element: None,
        breakdowns: vec![by(None, 1), by(Some(&[1, 1, i32::MIN, 1, 1, i32::MIN]), 2)],
    };
    let outcome = Outcome {
        total: Column::Double(y),
        count: None,
        table: 0,
    };
    let survey = Survey {
        measured: &Measured::new(6, vec![table], vec![outcome]).unwrap(),
        sample: &sample,
        weights: &[2.0; 6],
        row_of_element: None,
        totals,
        probabilities: &[f64::NAN],
        contrasts: None,
        knows_psus: true,
        replicates_follow_design: false,
    };
    let intervals = Intervals {
        level: 0.95,
        for_proportions: Method::Student,
    };
    let results = survey.estimate(intervals, &NoTables, Runtime::with_threads(2));
    results.unwrap().estimates
}

/// These tests look at no limits. R's do, with R's distributions.
struct NoTables;

impl Student for NoTables {
    fn quantile(&self, _: f64, _: f64) -> f64 {
        f64::NAN
    }

    fn probability(&self, _: f64, _: f64) -> f64 {
        f64::NAN
    }
}

impl Distributions for NoTables {
    fn beta_quantile(&self, _: f64, _: f64, _: f64) -> f64 {
        f64::NAN
    }

    fn f_tail(&self, _: f64, _: f64, _: f64) -> f64 {
        f64::NAN
    }
}

#[test]
fn equal_clusters_give_the_standard_error_of_their_means_at_any_level() {
    for level in [0.0, 1e12] {
        let table = estimates(&[0.0, 3.0, 5.0, 2.0, 5.0, 9.0].map(|y| y + level), false);
        // The PSUs' means are 1, 4 and 7.
        assert_eq!(table[0].estimate, 4.0 + level);
        assert!((table[0].se.powi(2) - 3.0).abs() < 1e-12);
        assert!((table[0].deff - 3.0 / (8.0 / 6.0)).abs() < 1e-12);
        assert_eq!((table[1].support.df, table[1].cases), (1.0, 4.0));
        assert!(table[2].estimate.is_nan() && table[2].cases == 0.0);
    }
}

#[test]
fn a_groups_total_keeps_the_psus_that_have_none_of_it() {
    let table = estimates(&[0.0, 3.0, 5.0, 2.0, 4.0, 9.0], true);
    // The PSUs' totals are 4, 14 and 0.
    assert_eq!(table[1].estimate, 18.0);
    assert!((table[1].se.powi(2) - 1.5 * (4.0 + 64.0 + 36.0)).abs() < 1e-9);
}
