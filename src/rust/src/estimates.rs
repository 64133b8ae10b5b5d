//! Means and totals from a two-stage sample.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::estimates::psus::{in_order, PsuColumns, PsuTable};
use svystage_core::estimates::two_stage::{Denominator, TwoStageDesign};
use svystage_core::estimates::weighted::weighted_estimates;
use svystage_core::rows::summary::Moments;
use svystage_core::Runtime;

#[extendr]
fn rs_two_stage(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, mut rows_of_psu) = with_rows(&input, runtime)?;
        let method = &trip.method;
        if let Some(in_domain) = optional(&field(method, "in_domain"), integers)? {
            rows_of_psu = rows_of_psu.filtered(|row| in_domain[row] == 1);
        }
        let denominators = [
            ("mean_size", Denominator::MeanSize),
            ("size", Denominator::Size),
            ("answering", Denominator::Answering),
        ];
        let sizes = trip.psu_values()?;
        let uses_sizes = flag(method, "uses_sizes")?;
        let design = TwoStageDesign {
            takes: &trip.clusters.cells.rows,
            sizes: sizes.as_deref().filter(|_| uses_sizes),
            fraction: number(method, "fraction")?,
            mean_size: field(method, "mean_size").as_real(),
            denominator: choice(method, "denominator", &denominators)?,
        };
        let outcomes = outcome_columns(&field(method, "outcomes").as_list().unwrap_or_default())?;
        let estimate = design.estimate(&outcomes, &rows_of_psu, runtime)?;
        let faulty = sizes
            .as_ref()
            .is_some_and(|sizes| design.has_faulty_take(sizes));
        // R sorts the ids, and gives no order where they are sorted already.
        let first_rows = r_positions(&trip.clusters.cells.first_row);
        let order = optional(&call_r(&field(method, "sort_psus"), first_rows)?, positions)?;
        let order = order.as_deref();
        let (takes, sizes) = (in_order(design.takes, order, runtime)?, sizes.as_deref());
        let sizes = sizes
            .map(|sizes| in_order(sizes, order, runtime))
            .transpose()?;
        let psus = PsuTable {
            order,
            takes: &takes,
            sizes: sizes.as_deref(),
            missing: f64::na(),
        };
        Ok(list!(
            estimates = estimate.estimates,
            between = r_matrix(&estimate.between),
            within = r_matrix(&estimate.within),
            unit_variances = estimate.unit_variances,
            answering = estimate.answering,
            share = estimate.share,
            rows = rows_of_psu.child_count() as f64,
            domain_psus = estimate.domain_psus,
            all_sizes = estimate.all_sizes,
            has_faulty_take = faulty,
            takes = r_counts(&takes),
            sizes = psus.sizes.map(r_doubles).unwrap_or_default(),
            psus = r_psus(&psus, &estimate.moments, runtime)?
        ))
    })
}

/// Columns with a row for each outcome and PSU.
fn r_psus(table: &PsuTable, moments: &[Vec<Moments>], runtime: Runtime) -> Result<List> {
    let psus = table.takes.len();
    let mut columns = [(); 4].map(|()| r_filled(moments.len() * psus, |_| ()));
    for (outcome, of_outcome) in moments.iter().enumerate() {
        let [rows, mean, variance, total] = columns.each_mut().map(|column| {
            &mut column.as_real_slice_mut().expect("doubles")[outcome * psus..][..psus]
        });
        let out = PsuColumns {
            rows,
            mean,
            variance,
            total,
        };
        table.describe(of_outcome, out, runtime)?;
    }
    let [n, mean, variance, total] = columns;
    let total = table.sizes.map(|_| total).unwrap_or_default();
    Ok(list!(
        n = n,
        mean = mean,
        variance = variance,
        total = total
    ))
}

// `method` has the `outcomes`, the `weights`, `totals` and `lonely_psu`.
#[extendr]
fn rs_sample_means(design: List, method: List, settings: List) -> Robj {
    answer_with(&settings, |_| {
        let means = weighted_estimates(
            &sample(&design, lonely_rule(&method)?)?,
            &outcome_columns(&as_list(&field(&method, "outcomes"))?)?,
            doubles(&field(&method, "weights"))?,
            flag(&method, "totals")?,
        )?;
        Ok(list!(
            estimates = means.estimates,
            within = r_matrix(&(&means.covariances - &means.between)),
            between = r_matrix(&means.between),
            simple = means.simple,
            share = means.weight,
            df = means.support.df.max(1.0),
            is_census = means.support.is_census,
            shows_no_variance = means.support.shows_no_variance
        ))
    })
}

extendr_module! {
    mod estimates;
    fn rs_two_stage;
    fn rs_sample_means;
}
