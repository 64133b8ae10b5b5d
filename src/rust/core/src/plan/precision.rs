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
    /// Those of the tightest of its comparisons; not numbers if it has none.
    pub power: f64,
    pub detectable: f64,
}

/// What a comparison's test will have, with the effect in the group where it is harder to detect.
#[derive(Debug, Clone, Copy)]
pub struct Test {
    /// That contrast's number among the estimates.
    pub contrast: usize,
    pub se: f64,
    pub df: f64,
    pub power: f64,
    pub detectable: f64,
    /// A proportion's levels without the effect and with it; otherwise not numbers.
    pub from: f64,
    pub to: f64,
    /// Of the standard error to what the effect allows.
    pub se_ratio: f64,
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
    pub tests: Vec<Test>,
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
            moe: confidence.half_width(se, df, targets[at].proportion),
            df: df.max(1.0),
            deff: (se / estimate.unit_sd).powi(2) * cases[at],
            cases: cases[at],
            target: targets[at].tightest(confidence, df),
            power: f64::NAN,
            detectable: f64::NAN,
        }
    };
    let mut precision: Vec<Precision> = (0..survey.estimates.len()).map(of_estimate).collect();
    let tests = tests(survey, priced, targets);
    for (at, test) in tightest_tests(survey, &tests).into_iter().enumerate() {
        let (Some(test), precision) = (test, &mut precision[at]) else {
            continue;
        };
        (precision.power, precision.detectable) = (test.power, test.detectable);
        if test.se_ratio >= precision.se / precision.target.se {
            precision.target = targets[test.contrast].tightest(confidence, test.df);
            precision.target.se = limit_on_group(precision.se, test.se_ratio, precision.target.se);
        }
    }
    Ok(Promise {
        predictions: uncertainty
            .and_then(|uncertainty| predictions(survey, priced, targets, uncertainty, &precision)),
        cv_weights: cv_of_weights(survey, priced)?,
        precision,
        tests,
    })
}

/// A contrast's `limit` in terms of a group's own standard error: what that would be, were all the
/// contrast's variances scaled to just meet it.
pub(super) fn limit_on_group(se: f64, se_ratio: f64, limit: f64) -> f64 {
    match se > 0.0 && se_ratio > 0.0 {
        true => se / se_ratio,
        false => limit,
    }
}

/// One for each comparison.
pub(super) fn tests(survey: &PlannedSurvey, priced: &Priced, targets: &[Target]) -> Vec<Test> {
    let (confidence, mut tests) = (&survey.confidence, Vec::<Test>::new());
    for (number, contrast) in survey.contrasts.iter().enumerate() {
        let at = survey.estimates.len() + number;
        let (se, df) = (priced.variances[at].sqrt(), priced.df[at].max(1.0));
        let [from, to] = contrast
            .movement(contrast.effect().size)
            .unwrap_or([f64::NAN; 2]);
        let test = Test {
            from,
            to,
            contrast: at,
            power: confidence.power(contrast.effect().size / se, df),
            detectable: contrast.detectable(priced.moments[number], confidence, df),
            se_ratio: se / targets[at].tightest(confidence, df).se,
            se,
            df,
        };
        match tests.get_mut(contrast.number) {
            Some(other) if test.se_ratio > other.se_ratio => *other = test,
            Some(_) => (),
            None => tests.push(test),
        }
    }
    tests
}

/// For each estimate, the test of its comparisons that fares worst against its target.
pub(super) fn tightest_tests(survey: &PlannedSurvey, tests: &[Test]) -> Vec<Option<Test>> {
    let mut tightest: Vec<Option<Test>> = vec![None; survey.estimates.len()];
    for test in tests {
        let contrast = &survey.contrasts[test.contrast - survey.estimates.len()];
        for at in contrast.comparison.estimates() {
            if tightest[at].is_none_or(|other| test.se_ratio > other.se_ratio) {
                tightest[at] = Some(*test);
            }
        }
    }
    tightest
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
    let chance = |at: usize| {
        let (target, se) = (&targets[at], priced.variances[at].sqrt());
        let allowed = [
            target.cv * target.magnitude / se,
            target.absolute(confidence, priced.df[at]).se / se,
        ];
        (target.is_set()).then(|| ratios[at].chance(confidence.student, allowed))
    };
    let of_estimate = |(at, planned): (usize, &Precision)| {
        let [low, high] = [-confidence.level, confidence.level]
            .map(|side| ratios[at].true_over_planned(confidence.student, (1.0 + side) / 2.0));
        Prediction {
            cv_low: planned.cv * low[0],
            cv_high: planned.cv * high[0],
            moe_low: planned.moe * low[1],
            moe_high: planned.moe * high[1],
            chance: (survey.with_contrasts(at).filter_map(chance)).fold(f64::NAN, f64::min),
        }
    };
    Some(precision.iter().enumerate().map(of_estimate).collect())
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
