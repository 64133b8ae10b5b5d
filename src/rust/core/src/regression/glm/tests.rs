use super::*;
use crate::clusters::hierarchy::Hierarchy;
use crate::regression::sandwich::Scores;
use crate::regression::{Fitted, Units};

struct Data {
    /// After an intercept, and with the response last.
    columns: Vec<Vec<f64>>,
    weights: Option<Vec<f64>>,
    offset: Option<Vec<f64>>,
}

struct Run {
    glm: Glm,
    weights: Vec<f64>,
    residuals: Vec<f64>,
}

impl Data {
    fn new(mut columns: Vec<Vec<f64>>) -> Self {
        columns.insert(0, vec![1.0; columns[0].len()]);
        Self {
            columns,
            weights: None,
            offset: None,
        }
    }

    fn model(&self, family: Family) -> Model<'_> {
        let columns = self.columns.iter().map(Vec::as_slice).collect();
        let mut table = Table::new(columns, self.weights.as_deref()).unwrap();
        table.centre();
        Model {
            table,
            offset: self.offset.as_deref(),
            family,
            max_iterations: 100,
        }
    }

    fn fit(&self, family: Family) -> Result<Run> {
        run(&self.model(family), 2)
    }
}

fn run(model: &Model, threads: usize) -> Result<Run> {
    let (mut weights, mut residuals) =
        (vec![0.0; model.table.rows()], vec![0.0; model.table.rows()]);
    let mut rows = WorkingRows {
        weights: &mut weights,
        residuals: &mut residuals,
    };
    let glm = model.fit(&mut rows, Runtime::with_threads(threads))?;
    Ok(Run {
        glm,
        weights,
        residuals,
    })
}

/// In R, with i = 0:59: x = (i * 7) %% 23 / 4 + 50, z = i %% 3 == 0, u = (i * 37 + 11) %% 61 / 61, and where
/// they are used, the weights 1 + i %% 4 and the offset i %% 5 / 10. The rows come `copies` times.
fn example(response: fn([f64; 4]) -> f64, weighted: bool, copies: usize) -> Data {
    let column = |value: &dyn Fn(f64) -> f64| -> Vec<f64> {
        (0..60 * copies)
            .map(|row| value((row / copies) as f64))
            .collect()
    };
    let (x, z) = (
        |i: f64| i * 7.0 % 23.0 / 4.0 + 50.0,
        |i: f64| f64::from(i % 3.0 == 0.0),
    );
    let weight = |i: f64| 1.0 + i % 4.0;
    let y = |i: f64| response([x(i), z(i), (i * 37.0 + 11.0) % 61.0 / 61.0, weight(i)]);
    Data {
        weights: weighted.then(|| column(&weight)),
        offset: weighted.then(|| column(&|i| i % 5.0 / 10.0)),
        ..Data::new(vec![column(&x), column(&z), column(&y)])
    }
}

fn binary([x, z, u, _]: [f64; 4]) -> f64 {
    f64::from(u < Family::Logit.mean(-31.0 + 0.58 * x + 0.5 * z))
}

fn proportion([_, _, u, weight]: [f64; 4]) -> f64 {
    (u * (weight + 1.0)).floor() / weight
}

fn count([x, _, u, _]: [f64; 4]) -> f64 {
    (u * u * (x - 48.0) * 1.5).floor()
}

fn assert_close(got: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(got.len(), expected.len());
    for (got, expected) in got.iter().zip(expected) {
        assert!(
            (got / expected - 1.0).abs() < tolerance,
            "{got} is not {expected}"
        );
    }
}

#[test]
fn every_family_equals_glm_in_r_on_small_and_large_tables() {
    // The coefficients, the deviance, and the unscaled variance of the slope of x.
    #[rustfmt::skip]
    let cases = [
        (Family::Logit, binary as fn(_) -> _, false, [-20.84180785435, 0.3831812945027, 0.9666285644468, 73.42182828990, 3.012962978847e-2]),
        (Family::Probit, binary, false, [-12.82406668156, 0.2356357419558, 0.6047082350512, 73.33587878303, 1.079710943042e-2]),
        (Family::Logit, proportion, true, [-16.34533921468, 0.3094486881758, -0.4707317044202, 114.7002827316, 1.118558135708e-2]),
        (Family::Probit, proportion, true, [-10.08357835750, 0.1894371831098, -0.2896971880243, 114.2070145522, 4.170352688578e-3]),
        (Family::Poisson, count, true, [-20.84042249099, 0.4034532272111, -0.2467124304637, 331.5200520256, 1.342908523128e-3]),
        (Family::Gaussian, count, true, [-44.35919684229, 0.8839311252217, -0.6684834963675, 757.4705360105, 2.408630121726e-3]),
    ];
    for (family, response, weighted, expected) in cases {
        for (copies, variance_tolerance) in [(1, 1e-8), (100, 1e-8), (1201, 2e-5)] {
            let glm = example(response, weighted, copies).fit(family).unwrap().glm;
            assert_close(&glm.fit.coefficients, &expected[..3], 1e-8);
            assert_close(&[glm.deviance / copies as f64], &expected[3..4], 1e-8);
            let variance = glm.fit.unscaled_covariance()[(1, 1)] * copies as f64;
            assert_close(&[variance], &expected[4..], variance_tolerance);
        }
    }
}

#[test]
fn the_working_rows_give_the_sandwich_of_r() {
    let data = example(binary, false, 1);
    let (model, run) = (data.model(Family::Logit), data.fit(Family::Logit).unwrap());
    let units = Units {
        cell_of_row: &(0..60).map(|row| row / 6).collect::<Vec<_>>(),
        hierarchy: &Hierarchy::new(&(0..10).collect::<Vec<_>>(), &[0; 10], &[0]).unwrap(),
        three_stages: false,
    };
    let table = Table {
        weights: Some(&run.weights),
        ..model.table
    };
    let fitted = Fitted::new(&table, &run.glm.fit, &run.residuals);
    let scores = Scores::new(&fitted, &units, Runtime::with_threads(1)).unwrap();
    // sandwich::vcovCL(fit, i %/% 6, type = "HC0", cadjust = FALSE)
    assert_close(&[scores.plain()[(1, 1)]], &[0.005160379722012], 1e-8);
}

#[test]
fn aliased_columns_and_rows_without_weight_change_nothing() {
    for copies in [1, 1201] {
        let mut data = example(binary, false, copies);
        let expected = data.fit(Family::Logit).unwrap().glm;
        let twice = data.columns[1].iter().map(|x| 2.0 * x - 1.0).collect();
        data.columns.insert(2, twice);
        for (column, value) in data.columns.iter_mut().zip([1.0, 1e6, 0.0, 1.0, 0.0]) {
            column.push(value);
        }
        data.weights = Some([vec![1.0; 60 * copies], vec![0.0]].concat());
        let got = data.fit(Family::Logit).unwrap().glm;
        assert_eq!(got.fit.kept, [0, 1, 3]);
        assert_close(&got.fit.coefficients, &expected.fit.coefficients, 1e-8);
    }
}

#[test]
fn the_threads_change_no_bit() {
    let data = example(count, true, 1201);
    let [one, three] = [1, 3].map(|threads| run(&data.model(Family::Poisson), threads).unwrap());
    assert_eq!(one.glm.fit.coefficients, three.glm.fit.coefficients);
    assert_eq!(
        (one.weights, one.residuals),
        (three.weights, three.residuals)
    );
}

#[test]
fn halved_steps_reach_a_maximum_that_whole_steps_miss() {
    // From its usual start glm() ends at 3e15 here. These are its values from a start near them.
    let mut data = Data::new(vec![
        vec![1.6, -19.4, 1.1, -0.7, 0.5, -6.4, 0.1, 0.9],
        vec![-41.0, 11.8, -1.4, 2.3, -1.5, 1.6, 1.7, 0.0],
        vec![0.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0],
    ]);
    data.weights = Some(vec![50.0, 1.0, 1.0, 50.0, 1.0, 50.0, 1.0, 1.0]);
    let got = data.fit(Family::Logit).unwrap().glm.fit.coefficients;
    assert_close(
        &got,
        &[0.253910008531937, 1.434225545271928, 2.531275121541578],
        1e-8,
    );
}

#[test]
fn separation_names_the_columns_that_grow() {
    let separated_by = |data: &Data, family| match data.fit(family).err() {
        Some(Error::Fault("separation", columns)) => columns,
        other => panic!("{family:?} gave {other:?}"),
    };
    for copies in [1, 1201] {
        for family in [Family::Logit, Family::Probit] {
            let complete = example(|[x, ..]| f64::from(x > 52.1), false, copies);
            assert!(separated_by(&complete, family).contains(&1));
            assert_eq!(separated_by(&example(|_| 1.0, false, copies), family)[0], 0);
        }
        for family in [Family::Logit, Family::Probit, Family::Poisson] {
            let empty_group = example(|row| binary(row) * (1.0 - row[1]), true, copies);
            assert_eq!(separated_by(&empty_group, family).last(), Some(&2));
        }
    }
}

#[test]
fn an_outlying_row_whose_mean_is_certain_is_no_separation() {
    let mut data = example(binary, false, 1);
    let expected = data.fit(Family::Logit).unwrap().glm.fit.coefficients;
    for (column, value) in data.columns.iter_mut().zip([1.0, 1e5, 0.0, 1.0]) {
        column.push(value);
    }
    assert_close(
        &data.fit(Family::Logit).unwrap().glm.fit.coefficients,
        &expected,
        1e-8,
    );
}

#[test]
fn other_faults_are_named() {
    let mut data = example(count, false, 1);
    let hurried = Model {
        max_iterations: 2,
        ..data.model(Family::Poisson)
    };
    assert_eq!(run(&hurried, 1).err(), Some(fault("no_convergence", [])));
    data.columns[3][7] = -1.0;
    assert_eq!(
        data.fit(Family::Poisson).err(),
        Some(fault("response_out_of_range", [7]))
    );
    for (copies, column) in [(1, 1), (1, 3), (1201, 1), (1201, 3)] {
        let mut data = example(binary, false, copies);
        data.columns[column][59 * copies + copies / 2] = f64::NAN;
        assert_eq!(data.fit(Family::Logit).err(), Some(Error::NotFinite));
    }
}
