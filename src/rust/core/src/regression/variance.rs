//! The coefficients' variances that need no model, with their degrees of freedom.

use super::contrasts::bounded_df;
use super::cr2::cr2;
use super::jackknife::jackknife;
use super::sandwich::Scores;
use super::{Fitted, Units};
use crate::error::ensure;
use crate::sample::stages::pick;
use crate::sample::Sample;
use crate::sampling::variance::Lonely;
use crate::{Error, Level, Mat, Result, Runtime};
use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Cr1,
    Cr2,
    Jackknife,
    Linearised,
}

/// What the jackknife and the linearised variance need beyond the fit's own units.
pub struct Strata<'a> {
    /// Each stratum's PSUs, those without rows too.
    pub sampled: &'a [f64],
    pub lonely: Lonely,
    /// Is a stratum with one PSU a fault, which is `lonely` at a row of each?
    pub refuse_lonely: bool,
    /// For the linearised variance, in place of PSUs drawn with replacement.
    pub sample: Option<&'a Sample<'a>>,
    /// The fit's rows in that sample, where it does not use them all.
    pub rows: Option<&'a [u32]>,
}

pub struct Covariance {
    pub matrix: Mat<f64>,
    /// For each coefficient.
    pub df: Vec<f64>,
    /// See [`Scores::unseen`].
    pub unseen: Option<Mat<f64>>,
    /// The jackknife's replicates of a generalised linear model that have no finite fit.
    pub unconverged: usize,
}

/// Where a fit's rows lie in a sample.
pub(super) struct Cases<'a> {
    pub rows: Option<&'a [u32]>,
    pub unit_of_row: Cow<'a, [u32]>,
    /// Which of the sample's units have a row with weight.
    pub in_unit: Vec<bool>,
    df: f64,
}

impl<'a> Cases<'a> {
    fn new(
        fitted: &Fitted,
        sample: &'a Sample,
        rows: Option<&'a [u32]>,
        refuse_lonely: bool,
    ) -> Result<Self> {
        let fits = rows.is_none_or(|rows| rows.iter().all(|&row| (row as usize) < sample.rows()));
        ensure(
            fits && rows.map_or(sample.rows(), <[u32]>::len) == fitted.table.rows(),
            "a unit per row",
        )?;
        let unit_of_row = rows.map_or(Cow::Borrowed(&sample.unit_of_row[..]), |rows| {
            pick(&sample.unit_of_row, rows).into()
        });
        let weighted = (0..unit_of_row.len()).filter(|&row| fitted.table.has_weight(row));
        let mut in_unit = vec![false; sample.variance.units()];
        weighted
            .clone()
            .for_each(|row| in_unit[unit_of_row[row] as usize] = true);
        let in_sample = weighted.map(|row| rows.map_or(row as u32, |rows| rows[row]));
        if let Some((0, lonely)) = refuse_lonely
            .then(|| sample.lonely_strata(in_sample))
            .flatten()
        {
            return Err(Error::Fault("lonely", lonely));
        }
        let units = (0..in_unit.len() as u32).filter(|&unit| in_unit[unit as usize]);
        let support = sample.psus.support(units, &mut sample.psus.workspace());
        if support.shows_no_variance
            || (support.df < 1.0 && sample.variance.lonely_rule() != Lonely::Adjust)
        {
            return Err(Error::NoDegreesOfFreedom(Level::Psu));
        }
        Ok(Self {
            rows,
            unit_of_row,
            in_unit,
            df: support.df.max(1.0),
        })
    }
}

/// `cases` counts the rows that have weight, and `psus` the PSUs that have such rows.
pub fn covariance(
    fitted: &Fitted,
    units: &Units,
    method: Method,
    [cases, psus]: [f64; 2],
    strata: &Strata,
    runtime: Runtime,
) -> Result<Covariance> {
    let p = fitted.rank();
    let with_replacement = || {
        let stratum_of_psu = units.hierarchy.psus.parent_of_child();
        Sample::with_replacement(
            units.psu_of_row().into_owned(),
            stratum_of_psu,
            strata.sampled.to_vec(),
            strata.lonely,
        )
    };
    let mut unconverged = 0;
    let (matrix, df, unseen) = match method {
        Method::Cr1 => {
            let scores = Scores::new(fitted, units, runtime)?;
            let factor = psus / (psus - 1.0) * (cases - 1.0) / (cases - p as f64);
            (
                scores.plain() * factor,
                vec![psus - 1.0; p],
                scores.unseen(runtime)?,
            )
        }
        Method::Cr2 => {
            let robust = cr2(
                fitted,
                units,
                Mat::identity(p, p).as_ref(),
                &vec![1; p],
                runtime,
            )?;
            let (df, unseen) = (
                robust.df.iter().map(|&df| bounded_df(df, psus)).collect(),
                robust.unseen(fitted, units, runtime)?,
            );
            (robust.covariance, df, unseen)
        }
        Method::Jackknife => {
            let df = Cases::new(fitted, &with_replacement()?, None, strata.refuse_lonely)?.df;
            let robust = jackknife(fitted, units, strata.sampled, strata.lonely, runtime)?;
            let unseen = robust.unseen(fitted, units, runtime)?;
            unconverged = robust.unconverged;
            (robust.covariance, vec![df; p], unseen)
        }
        Method::Linearised => {
            let plain = strata.sample.is_none().then(with_replacement).transpose()?;
            let sample = strata
                .sample
                .or(plain.as_ref())
                .expect("one of the two is there");
            let cases = Cases::new(
                fitted,
                sample,
                strata.rows.filter(|_| plain.is_none()),
                strata.refuse_lonely,
            )?;
            let scores = Scores::new(fitted, units, runtime)?;
            let unseen = scores.unseen(runtime)?;
            (
                scores.linearised(sample, &cases, runtime)?,
                vec![cases.df; p],
                unseen,
            )
        }
    };
    Ok(Covariance {
        matrix,
        df,
        unseen,
        unconverged,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clusters::hierarchy::Hierarchy;
    use crate::regression::{LeastSquares, Table};

    #[test]
    fn for_a_balanced_mean_all_give_the_variance_of_the_cluster_means() {
        let table = Table::new(vec![&[1.0; 6], &[1.0, 3.0, 4.0, 6.0, 10.0, 12.0]], None).unwrap();
        let units = Units {
            cell_of_row: &[0, 0, 1, 1, 2, 2],
            hierarchy: &Hierarchy::new(&[0, 1, 2], &[0, 0, 0], &[0]).unwrap(),
            three_stages: false,
        };
        let runtime = Runtime::with_threads(1);
        let fit = LeastSquares::fit(&table, runtime).unwrap();
        let fitted = Fitted::new(&table, &fit, &[-5.0, -3.0, -2.0, 0.0, 4.0, 6.0]);
        let strata = Strata {
            sampled: &[3.0],
            lonely: Lonely::Nothing,
            refuse_lonely: true,
            sample: None,
            rows: None,
        };
        for method in [
            Method::Cr1,
            Method::Cr2,
            Method::Jackknife,
            Method::Linearised,
        ] {
            let result = covariance(&fitted, &units, method, [6.0, 3.0], &strata, runtime).unwrap();
            assert!(
                (result.matrix[(0, 0)] - 7.0).abs() < 1e-12 && (result.df[0] - 2.0).abs() < 1e-12
            );
            assert!(result.unseen.is_none());
        }
    }
}
