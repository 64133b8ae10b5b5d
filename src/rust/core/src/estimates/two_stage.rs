//! Means and totals from a two-stage sample, with their covariance.
//!
//! Each estimator is a ratio of sums over the PSUs. Rows outside the domain count in their PSU's
//! take, and add nothing to its total.

use super::sums::{sum_by_batch, sum_of_outers, sum_of_terms};
use crate::clusters::hierarchy::Members;
use crate::error::ensure;
use crate::rows::column::Column;
use crate::rows::summary::{summarise_members, Moments, Values};
use crate::{Error, Result, Runtime};
use faer::Mat;

/// What a PSU's estimated total is set against.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Denominator {
    /// The population's mean PSU size: the unbiased estimator.
    MeanSize,
    /// The PSU's size.
    Size,
    /// Its estimated number of elements in the domain.
    Answering,
}

pub struct TwoStageDesign<'a> {
    /// Rows drawn in each PSU.
    pub takes: &'a [u32],
    /// Elements in each PSU; `None` where PSUs were drawn in proportion to that, with replacement.
    pub sizes: Option<&'a [f64]>,
    /// The share of the PSUs that was drawn; zero for draws with replacement.
    pub fraction: f64,
    /// The population's mean PSU size, where it is known.
    pub mean_size: Option<f64>,
    pub denominator: Denominator,
}

/// Per element.
pub struct TwoStageEstimate {
    pub estimates: Vec<f64>,
    pub between: Mat<f64>,
    pub within: Mat<f64>,
    /// The estimated variance among the domain's elements.
    pub unit_variances: Vec<f64>,
    /// Their estimated share of the population.
    pub answering: f64,
    /// The estimate for an outcome that is one throughout the domain.
    pub share: f64,
    /// The elements of the sampled PSUs, or without sizes their count.
    pub all_sizes: f64,
    /// The PSUs that have rows in the domain.
    pub domain_psus: f64,
    /// By outcome, and then by PSU.
    pub moments: Vec<Vec<Moments>>,
}

/// What the first pass over the PSUs finds for one outcome.
struct Centre {
    /// The domain's mean, as an origin and an offset.
    mean: Moments,
    /// The sum of the PSUs' terms in the second stage's variance.
    within: f64,
    /// These are the same for every outcome.
    all_sizes: f64,
    all_answering: f64,
    domain_psus: f64,
}

impl Centre {
    /// A PSU's mean minus the domain's, or zero if it has no rows there.
    #[inline(always)]
    fn gap(&self, psu: &Moments) -> f64 {
        match psu.count > 0.0 {
            true => psu.mean_above(&self.mean),
            false => 0.0,
        }
    }
}

impl TwoStageDesign<'_> {
    #[inline(always)]
    fn size(&self, psu: usize) -> f64 {
        self.sizes.map_or(1.0, |sizes| sizes[psu])
    }

    /// The elements that a row stands for.
    #[inline(always)]
    fn weight(&self, psu: usize) -> f64 {
        self.size(psu) / f64::from(self.takes[psu])
    }

    /// Takes centred cross-products to the PSU's term in the second stage's variance.
    #[inline(always)]
    fn within_factor(&self, psu: usize) -> f64 {
        // Without a branch, since PSUs with one row come at random.
        let (take, size) = (f64::from(self.takes[psu]), self.size(psu));
        f64::from(take > 1.0) * self.fraction * size * (size - take)
            / (take * (take - 1.0)).max(1.0)
    }

    /// Has some PSU more rows than elements, or, where the variance within it is needed, one row of several?
    pub fn has_faulty_take(&self, sizes: &[f64]) -> bool {
        let (psus, needs_within) = (self.takes.iter().zip(sizes), self.fraction > 0.0);
        psus.fold(false, |is_faulty, (&take, &size)| {
            is_faulty | (f64::from(take) > size) | (needs_within & (take == 1) & (size > 1.0))
        })
    }

    /// `rows_of_psu` lists the rows of the domain, which have every outcome.
    pub fn estimate(
        &self,
        outcomes: &[Column],
        rows_of_psu: &Members,
        runtime: Runtime,
    ) -> Result<TwoStageEstimate> {
        let (count, width) = (rows_of_psu.parent_count(), outcomes.len());
        let fits = self.takes.len() == count && self.sizes.is_none_or(|sizes| sizes.len() == count);
        ensure(fits && width > 0, "a size per PSU")?;
        let values = Values {
            outcomes,
            weights: None,
        };
        let moments = summarise_members::<Moments>(rows_of_psu, values, runtime)?.moments;
        let centres = moments.iter().map(|psus| self.centre(psus, runtime));
        let centres: Vec<Centre> = centres.collect::<Result<_>>()?;
        let Centre {
            all_sizes,
            all_answering,
            domain_psus,
            ..
        } = centres[0];
        let rows = |psu: usize| moments[0][psu].count;

        let n = count as f64;
        let mean_size = self.mean_size.unwrap_or(all_sizes / n);
        let share = match self.denominator {
            Denominator::MeanSize => all_answering / (n * mean_size),
            Denominator::Size => all_answering / all_sizes,
            Denominator::Answering => 1.0,
        };
        let gap = |j: usize, psu: usize| centres[j].gap(&moments[j][psu]);
        let level = |j: usize| centres[j].mean.mean();
        let error = |centre: &Centre, in_psu: &Moments, psu: usize| {
            let answering = self.weight(psu) * in_psu.count;
            let denominator = match self.denominator {
                Denominator::MeanSize => mean_size,
                Denominator::Size => self.size(psu),
                Denominator::Answering => answering,
            };
            answering * centre.gap(in_psu) + centre.mean.mean() * (answering - share * denominator)
        };

        let mut between = match width {
            1 => Mat::zeros(1, 1),
            _ => sum_of_outers(width, count, runtime, |j, psu| {
                error(&centres[j], &moments[j][psu], psu)
            })?,
        };
        let (domain_rows, mut unit_variances) = (rows_of_psu.child_count() as f64, Vec::new());
        for (j, (centre, psus)) in centres.iter().zip(&moments).enumerate() {
            let [errors, squares] = sum_of_terms(count, runtime, |psu| {
                let in_psu = &psus[psu];
                let squares = in_psu.squares + in_psu.count * centre.gap(in_psu).powi(2);
                [
                    error(centre, in_psu, psu).powi(2),
                    self.weight(psu) * squares,
                ]
            })?;
            between[(j, j)] = errors;
            unit_variances.push(squares / all_answering * domain_rows / (domain_rows - 1.0));
        }
        let of_answering = self.denominator == Denominator::Answering;
        let mut within = self.covariances_within(outcomes, rows_of_psu, &moments, runtime)?;
        (0..width).for_each(|j| within[(j, j)] = centres[j].within);
        if rows_of_psu.child_count() < outcomes[0].rows() {
            // A PSU's rows outside the domain differ from those inside.
            within += sum_of_outers(width, count, runtime, |j, psu| {
                let mixing = rows(psu) * (1.0 - rows(psu) / f64::from(self.takes[psu]));
                let above_outsiders = gap(j, psu) + if of_answering { 0.0 } else { level(j) };
                above_outsiders * (self.within_factor(psu) * mixing).sqrt()
            })?;
        }

        let answering = all_answering / all_sizes;
        let scale = (n * mean_size * if of_answering { answering } else { 1.0 }).powi(-2);
        Ok(TwoStageEstimate {
            estimates: (0..width).map(|j| share * level(j)).collect(),
            between: between * ((1.0 - self.fraction) * n / (n - 1.0) * scale),
            within: within * scale,
            unit_variances,
            answering,
            share,
            all_sizes,
            domain_psus,
            moments,
        })
    }

    /// The sum over the PSUs of their centred cross-products times their factors. It needs the rows
    /// again, so it is left at zero for one outcome, whose own sum is known.
    fn covariances_within(
        &self,
        outcomes: &[Column],
        rows_of_psu: &Members,
        moments: &[Vec<Moments>],
        runtime: Runtime,
    ) -> Result<Mat<f64>> {
        let width = outcomes.len();
        if width == 1 || self.fraction == 0.0 {
            return Ok(Mat::zeros(width, width));
        }
        let psu_at = rows_of_psu.parent_at_position();
        let roots: Vec<f64> = (0..self.takes.len())
            .map(|psu| self.within_factor(psu).sqrt())
            .collect();
        sum_by_batch(width, psu_at.len(), runtime, |j, span, terms, buffer| {
            let values = outcomes[j].read_members(rows_of_psu, span.clone(), buffer);
            for ((term, value), &psu) in terms.iter_mut().zip(values).zip(&psu_at[span]) {
                let in_psu = &moments[j][psu as usize];
                *term = (value - in_psu.origin - in_psu.offset) * roots[psu as usize];
            }
        })
    }

    fn centre(&self, psus: &[Moments], runtime: Runtime) -> Result<Centre> {
        let first = psus.iter().find(|psu| psu.count > 0.0);
        let first = Moments::of(first.ok_or(Error::Malformed("an empty domain"))?.origin);
        let [total, within, all_sizes, all_answering, domain_psus] =
            sum_of_terms(psus.len(), runtime, |psu| {
                let in_psu = &psus[psu];
                let answering = self.weight(psu) * in_psu.count;
                let within = self.within_factor(psu) * in_psu.squares;
                [
                    answering * in_psu.mean_above(&first),
                    within,
                    self.size(psu),
                    answering,
                    f64::from(in_psu.count > 0.0),
                ]
            })?;
        let mean = Moments {
            offset: total / all_answering,
            ..first
        };
        Ok(Centre {
            mean,
            within,
            all_sizes,
            all_answering,
            domain_psus,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_clusters_give_the_mean_squares_formula() {
        // Mean squares 42 between and 2 within; 3 of 12 PSUs, and 2 of 8 elements.
        let outcomes = [Column::Double(&[1.0, 3.0, 4.0, 6.0, 10.0, 12.0]); 2];
        let rows = Members::new(&[0, 0, 1, 1, 2, 2]);
        for denominator in [
            Denominator::MeanSize,
            Denominator::Size,
            Denominator::Answering,
        ] {
            let design = TwoStageDesign {
                takes: &[2; 3],
                sizes: Some(&[8.0; 3]),
                fraction: 0.25,
                mean_size: Some(8.0),
                denominator,
            };
            let got = design
                .estimate(&outcomes, &rows, Runtime::with_threads(1))
                .unwrap();
            assert!((got.estimates[0] - 6.0).abs() < 1e-12);
            for j in 0..2 {
                assert!((got.between[(0, j)] - 0.75 * 42.0 / 6.0).abs() < 1e-12);
                assert!((got.within[(0, j)] - 0.75 * 2.0 / 24.0).abs() < 1e-12);
            }
        }
    }
}
