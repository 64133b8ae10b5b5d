use super::design_variance::neighbour_squares;
use super::*;
use crate::rows::column::Column;
use crate::rows::members::Members;
use crate::sampling::outcome::{Breakdown, Outcome, Table};

const PSUS: usize = 30;
const TAKE: usize = 8;

fn table<'a>(rows_of_element: Option<Members>) -> Table<'a> {
    let whole = Breakdown {
        codes: None,
        groups: 1,
    };
    Table {
        rows_of_element,
        breakdowns: vec![whole],
    }
}

/// One stratum, and an outcome of members that rises along the list. Returns each PSU's linearised total too.
fn describe(seed: u64) -> (Known, Vec<f64>) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let psu_of_element: Vec<u32> = (0..PSUS * TAKE).map(|at| (at / TAKE) as u32).collect();
    let weights: Vec<f64> = psu_of_element
        .iter()
        .map(|_| 5.0 + 10.0 * rng.f64())
        .collect();
    let homes: Vec<u32> = (0..400).map(|_| rng.u32(..weights.len() as u32)).collect();
    let values: Vec<f64> = homes
        .iter()
        .map(|&home| f64::from(home) / 100.0 + rng.f64())
        .collect();
    let outcome = Outcome {
        total: Column::Double(&values),
        count: None,
        table: 1,
    };
    let tables = vec![table(None), table(Some(Members::new(&homes)))];
    let psu = |place| Psu {
        place,
        ..Psu::default()
    };
    let sample = EarlierSample {
        measured: &Measured::new(weights.len(), tables, vec![outcome]).unwrap(),
        weights: &weights,
        psu_of_element: &psu_of_element,
        psus: &(0..PSUS as u32).map(psu).collect::<Vec<_>>(),
        list: None,
        design: None,
        estimator: Estimator::Mean,
        lonely: Lonely::Average,
        refuse_lonely: false,
        sorted: true,
    };
    let known = sample.describe(Runtime::with_threads(2)).unwrap();
    let all: f64 = homes.iter().map(|&home| weights[home as usize]).sum();
    let mut totals = vec![0.0; PSUS];
    for (&home, value) in homes.iter().zip(&values) {
        totals[home as usize / TAKE] +=
            weights[home as usize] * (value - known.estimates[0].mean) / all;
    }
    (known, totals)
}

#[test]
fn at_its_own_sizes_a_sample_gives_its_own_variance_and_people() {
    for seed in 0..10 {
        let (known, totals) = describe(seed);
        let (m, n) = (PSUS as f64, TAKE as f64);
        let variance = |part: &Part| (part.between + part.within / n) / m;
        let squares: f64 = totals.iter().map(|total| total * total).sum();
        let steps: f64 = totals
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).powi(2))
            .sum();
        let (plain, sorted) = (&known.components.parts[0], &known.sorted.unwrap().parts[0]);
        assert!(totals.iter().sum::<f64>().abs() < 1e-12);
        assert!((variance(plain) / (squares * m / (m - 1.0)) - 1.0).abs() < 1e-9);
        assert!((variance(sorted) / (steps / 2.0 * m / (m - 1.0)) - 1.0).abs() < 1e-9);
        assert!((plain.share * m * n - 400.0).abs() < 1e-9);
    }
}

#[test]
fn psus_without_cases_are_neighbours_too() {
    let dense = [0.0, 3.0, -1.0, 0.0, 0.0, 2.0, 0.0f64];
    for places in [0..7, 1..6] {
        let steps = dense[places.clone()]
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).powi(2));
        let sparse = dense
            .into_iter()
            .enumerate()
            .filter(|&(_, total)| total != 0.0);
        assert_eq!(neighbour_squares(sparse, &places), steps.sum::<f64>() / 2.0);
    }
}
