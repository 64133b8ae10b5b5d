//! What the earlier sample says of one group in one PSU.
//!
//! A case is an element that has a value in a group. With w its weight, y its total and x its count,
//! c = w x is what it adds to the denominator, and e = w (y − mean · x) is its residual.

use crate::sampling::arrangement::Run;
use crate::sampling::outcome::Value;

/// The cases of one group in one PSU, about their own mean.
#[derive(Debug, Default, Clone, Copy)]
pub struct Summary {
    pub group: usize,
    pub place: usize,
    pub cases: f64,
    pub mean: f64,
    /// Σ c
    pub weight: f64,
    /// Σ e, which is zero unless every count is.
    pub stray: f64,
    /// Σ e², Σ e c and Σ c²
    pub squares: [f64; 3],
    /// Σ e⁴, Σ e³ c, Σ e² c², Σ e c³ and Σ c⁴
    pub fourths: [f64; 5],
    /// The rows that have a value, and their weight.
    pub people: f64,
    pub people_weight: f64,
    /// Over those rows, with r = y − mean · x: Σ w r², Σ w r x and Σ w x².
    pub people_squares: [f64; 3],
}

fn shifted([squares, cross, weights]: [f64; 3], by: f64) -> f64 {
    squares + by * (2.0 * cross + by * weights)
}

impl Summary {
    pub fn new(run: &Run, values: &[Value], weights: &[f64]) -> Self {
        // The mean is kept apart from one of the values, which is exact where all are equal.
        let counted = values.iter().find(|value| value.count > 0.0);
        let origin = counted.map_or(0.0, |value| value.total / value.count);
        let (mut cases, mut weight, mut above) = (0.0, 0.0, 0.0);
        for (value, w) in values.iter().zip(weights) {
            cases += f64::from(value.count > 0.0);
            weight += w * value.count;
            above += w * value.residual(origin);
        }
        let (stray, mean) = if cases > 0.0 {
            (0.0, origin + above / weight)
        } else {
            (above, 0.0)
        };
        let (mut squares, mut fourths) = ([0.0; 3], [0.0; 5]);
        for (value, w) in values.iter().zip(weights) {
            let (e, c) = (w * value.residual(mean), w * value.count);
            let [ee, ec, cc] = [e * e, e * c, c * c];
            add(&mut squares, [ee, ec, cc]);
            add(&mut fourths, [ee * ee, ee * ec, ec * ec, ec * cc, cc * cc]);
        }
        Self {
            group: run.group,
            place: run.place,
            cases,
            mean,
            weight,
            stray,
            squares,
            fourths,
            ..Self::default()
        }
    }

    /// The same for a plain outcome, whose x is one where it is not NaN. Lanes let it use vector instructions.
    #[inline(always)]
    pub fn of_plain(run: &Run, values: &[f64], weights: &[f64]) -> Self {
        let origin = values
            .iter()
            .copied()
            .find(|value| !value.is_nan())
            .unwrap_or(0.0);
        let [cases, weight, above] = sum_in_lanes(values, weights, origin, |r, c| {
            [f64::from(c > 0.0), c, c * r]
        });
        let mean = if cases > 0.0 {
            origin + above / weight
        } else {
            0.0
        };
        let [people_squares, ee, ec, cc, fourths @ ..] =
            sum_in_lanes(values, weights, mean, |r, c| {
                let e = c * r;
                let [ee, ec, cc] = [e * e, e * c, c * c];
                [
                    e * r,
                    ee,
                    ec,
                    cc,
                    ee * ee,
                    ee * ec,
                    ec * ec,
                    ec * cc,
                    cc * cc,
                ]
            });
        Self {
            group: run.group,
            place: run.place,
            stray: 0.0,
            squares: [ee, ec, cc],
            people: cases,
            people_weight: weight,
            people_squares: [people_squares, 0.0, weight],
            cases,
            mean,
            weight,
            fourths,
        }
    }

    pub fn add_people<'v>(&mut self, rows: impl Iterator<Item = (&'v Value, f64)>) {
        let mut sums = [0.0; 5];
        for (row, w) in rows {
            let (r, x) = (row.residual(self.mean), row.count);
            add(
                &mut sums,
                [row.cases, w * row.cases, w * r * r, w * r * x, w * x * x],
            );
        }
        (self.people, self.people_weight) = (sums[0], sums[1]);
        self.people_squares = [sums[2], sums[3], sums[4]];
    }

    /// Σ e, were the residuals taken from another mean; and likewise below.
    pub fn residual_about(&self, mean: f64) -> f64 {
        self.stray + (self.mean - mean) * self.weight
    }

    pub fn squares_about(&self, mean: f64) -> f64 {
        shifted(self.squares, self.mean - mean)
    }

    pub fn people_squares_about(&self, mean: f64) -> f64 {
        shifted(self.people_squares, self.mean - mean)
    }

    pub fn fourths_about(&self, mean: f64) -> f64 {
        let ([e4, e3, e2, e1, c4], by) = (self.fourths, self.mean - mean);
        e4 + by * (4.0 * e3 + by * (6.0 * e2 + by * (4.0 * e1 + by * c4)))
    }
}

#[inline]
fn add<const N: usize>(sums: &mut [f64; N], terms: [f64; N]) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += term);
}

/// Sums `terms` of each value's distance from `centre` and its weight, which are zero where it is missing.
#[inline(always)]
fn sum_in_lanes<const N: usize>(
    values: &[f64],
    weights: &[f64],
    centre: f64,
    terms: impl Fn(f64, f64) -> [f64; N],
) -> [f64; N] {
    const LANES: usize = 4;
    let of = |value: f64, weight: f64| {
        let missing = value.is_nan();
        terms(
            if missing { 0.0 } else { value - centre },
            if missing { 0.0 } else { weight },
        )
    };
    let (values, weights) = (values.chunks_exact(LANES), weights.chunks_exact(LANES));
    let mut sums = [0.0; N];
    for (&value, &weight) in values.remainder().iter().zip(weights.remainder()) {
        add(&mut sums, of(value, weight));
    }
    let mut lanes = [[0.0; LANES]; N];
    for (values, weights) in values.zip(weights) {
        let terms: [[f64; N]; LANES] = std::array::from_fn(|lane| of(values[lane], weights[lane]));
        for (at, sum) in lanes.iter_mut().enumerate() {
            add(sum, std::array::from_fn(|lane| terms[lane][at]));
        }
    }
    add(&mut sums, lanes.map(|[a, b, c, d]| (a + b) + (c + d)));
    sums
}
