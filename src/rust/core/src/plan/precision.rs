//! What a design promises for each estimate.

use super::survey::{evaluate, PlannedSurvey, Population, Priced};
use super::targets::{Limit, Target};
use crate::sampling::uncertainty::Uncertainty;
use crate::Result;

#[derive(Debug, Clone, Copy)]
pub struct Precision {
    pub se: f64,
    pub cv: f64,
    pub moe: f64,
    pub df: f64,
    /// The variance over that of a simple random sample of as many cases.
    pub deff: f64,
    pub cases: f64,
    /// The tightest of its targets at this design.
    pub target: Limit,
}

/// From an earlier sample: intervals for the true CV and margin of error, and the chance of meeting
/// the target.
#[derive(Debug, Clone, Copy)]
pub struct Prediction {
    pub cv_low: f64,
    pub cv_high: f64,
    pub moe_low: f64,
    pub moe_high: f64,
    pub chance: f64,
}

pub struct Promise {
    pub precision: Vec<Precision>,
    pub predictions: Option<Vec<Prediction>>,
    /// From a frame, the CV of the sum of each estimate's weights.
    pub cv_weights: Option<Vec<f64>>,
}

pub fn promise(
    survey: &PlannedSurvey,
    priced: &Priced,
    targets: &[Target],
    uncertainty: Option<&Uncertainty>,
) -> Result<Promise> {
    let (confidence, cases) = (&survey.confidence, survey.cases(priced));
    let of_estimate = |at: usize| {
        let (estimate, df) = (survey.estimates[at], priced.df[at]);
        let se = match estimate.value.is_nan() {
            true => f64::NAN,
            false => priced.variances[at].sqrt(),
        };
        Precision {
            se,
            cv: se / estimate.value.abs(),
            moe: se * confidence.margin(df),
            df: df.max(1.0),
            deff: (se / estimate.unit_sd).powi(2) * cases[at],
            cases: cases[at],
            target: targets[at].tightest(confidence, df),
        }
    };
    let precision: Vec<Precision> = (0..targets.len()).map(of_estimate).collect();
    Ok(Promise {
        predictions: uncertainty
            .and_then(|uncertainty| predictions(survey, priced, targets, uncertainty, &precision)),
        cv_weights: cv_of_weights(survey, priced)?,
        precision,
    })
}

fn predictions(
    survey: &PlannedSurvey,
    priced: &Priced,
    targets: &[Target],
    uncertainty: &Uncertainty,
    precision: &[Precision],
) -> Option<Vec<Prediction>> {
    let Population::Components(components) = &survey.population else {
        return None;
    };
    let (confidence, ratios) = (
        &survey.confidence,
        uncertainty.at(survey, components, &priced.sizes).ratios,
    );
    let of_estimate = |at: usize| {
        let (planned, target) = (&precision[at], &targets[at]);
        let [low, high] = [-confidence.level, confidence.level]
            .map(|side| ratios[at].true_over_planned(confidence.student, (1.0 + side) / 2.0));
        let allowed = [
            target.cv / planned.cv,
            target.absolute(confidence, priced.df[at]).se / planned.se,
        ];
        Prediction {
            cv_low: planned.cv * low[0],
            cv_high: planned.cv * high[0],
            moe_low: planned.moe * low[1],
            moe_high: planned.moe * high[1],
            chance: match target.is_set() {
                true => ratios[at].chance(confidence.student, allowed),
                false => f64::NAN,
            },
        }
    };
    Some((0..targets.len()).map(of_estimate).collect())
}

fn cv_of_weights(survey: &PlannedSurvey, priced: &Priced) -> Result<Option<Vec<f64>>> {
    let (Population::Frame(frame), Some(cases)) = (&survey.population, &survey.case_variances)
    else {
        return Ok(None);
    };
    let of_ratios = frame.denominator_variances()?;
    let strata = of_ratios.as_ref().unwrap_or(cases);
    let mut variances = vec![0.0; survey.estimates.len()];
    for ((model, estimates), &sizes) in strata.iter().zip(&priced.sizes) {
        let (_, in_stratum) = evaluate(model.as_ref(), estimates.len(), sizes);
        (estimates.iter().zip(in_stratum))
            .for_each(|(&estimate, term)| variances[estimate] += term);
    }
    let pairs = variances.iter().zip(frame.denominators()?);
    Ok(Some(
        pairs
            .map(|(variance, total)| variance.sqrt() / total.abs())
            .collect(),
    ))
}
