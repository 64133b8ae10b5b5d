//! From the size of a simple random sample to a plan's, factor by factor.
//!
//! The design effect is split by comparing four designs with the plan's allocation: elements drawn one
//! by one, PSUs drawn with replacement, the plan from a list in random order, and the plan itself.

use super::components::Components;
use super::precision::{tests, tightest_tests};
use super::survey::{evaluate, PlannedSurvey, Population};
use super::targets::{Confidence, Target};
use super::Sizes;
use crate::sampling::uncertainty::Uncertainty;

/// `simple` times all the factors is `elements`.
#[derive(Debug, Clone, Copy)]
pub struct Walk {
    /// The cases that a simple random sample from an endless population needs, by the normal quantile.
    pub simple: f64,
    pub few_psus: f64,
    pub clustering: f64,
    pub weights: f64,
    pub sorting: f64,
    pub share_drawn: f64,
    pub eligibility: f64,
    pub nonresponse: f64,
    pub assurance: f64,
    /// For a comparison, what revisits and shared PSUs save, and the other group's sample.
    pub comparison: f64,
    /// What is left: whole numbers, limits, other targets or the budget.
    pub rounding: f64,
    /// In the strata that the estimate lies in.
    pub elements: f64,
}

/// An estimate without a target is taken to have the one that it just meets. One whose tightest
/// target is a comparison's has the walk to its own elements in one round.
pub fn walk(
    survey: &PlannedSurvey,
    unsorted: &PlannedSurvey,
    sizes: &[Sizes],
    targets: &[Target],
    assurance: Option<(&Uncertainty, f64)>,
) -> Vec<Walk> {
    let (confidence, priced) = (&survey.confidence, survey.price(sizes));
    let (cases, in_random_order) = (survey.cases(&priced), unsorted.price(sizes).variances);
    let (one_by_one, clustered) = with_replacement(unsorted, sizes);
    let mut issued = vec![[0.0; 2]; targets.len()];
    survey.each_case_count(sizes, &priced.units, |at, estimate, _| {
        issued[estimate][0] += priced.units[at].elements;
        issued[estimate][1] += priced.units[at].elements * survey.strata[at].response.rate();
    });
    let log_ratios = match (assurance, &survey.population) {
        (Some((uncertainty, probability)), Population::Components(components)) => Some((
            uncertainty.at(survey, components, sizes).ratios,
            probability,
        )),
        _ => None,
    };
    let handbook = Confidence {
        normal: true,
        ..*confidence
    };
    let tightest = tightest_tests(survey, &tests(survey, &priced, targets));
    let of_estimate = |at: usize| {
        let (variance, [elements, respondents]) = (priced.variances[at], issued[at]);
        let se_ratio = (variance / targets[at].variance(confidence, priced.df[at])).sqrt();
        let test = tightest[at].filter(|test| test.se_ratio >= se_ratio);
        let aimed = test.map_or(at, |test| test.contrast);
        let allowed = |target: &Target, confidence| match target.is_set() {
            true => target.variance(confidence, priced.df[aimed]),
            false => variance,
        };
        let assured = log_ratios
            .as_ref()
            .map_or([1.0; 2], |(ratios, probability)| {
                (ratios[aimed].true_over_planned(confidence.student, *probability)).map(f64::recip)
            });
        let (target, unit) = (&targets[aimed], survey.estimates[at].unit_sd.powi(2));
        let (textbook, needed) = (
            allowed(target, &handbook),
            allowed(&target.scaled(assured), confidence),
        );
        // A census has no variance, and would leave nothing to compare.
        let or_needed = |variance: f64| {
            if variance > 1e-12 * needed {
                variance
            } else {
                needed
            }
        };
        let (variance, unsorted) = (or_needed(variance), or_needed(in_random_order[at]));
        let [one_by_one, clustered] =
            [one_by_one[at], clustered[at]]
                .map(|variance| if variance > 0.0 { variance } else { unit });
        let mut walk = Walk {
            simple: unit / textbook,
            few_psus: textbook / allowed(target, confidence),
            clustering: clustered / one_by_one,
            weights: one_by_one / unit,
            sorting: variance / unsorted,
            share_drawn: unsorted * cases[at] / clustered,
            eligibility: respondents / cases[at],
            nonresponse: elements / respondents,
            assurance: allowed(target, confidence) / needed,
            comparison: 1.0,
            rounding: needed / or_needed(priced.variances[aimed]),
            elements,
        };
        if let Some(contrast) = aimed.checked_sub(survey.estimates.len()) {
            let contrast = &survey.contrasts[contrast];
            let mut units = [0.0; 2];
            for (unit, group) in units.iter_mut().zip(contrast.comparison.estimates()) {
                *unit = survey.estimates[group].unit_sd.powi(2);
            }
            let cells = contrast.unit_variance(units) / unit;
            walk.simple *= cells;
            walk.comparison = or_needed(priced.variances[aimed]) / (cells * variance);
            if contrast.comparison.is_causal() {
                walk.comparison *= std::mem::replace(&mut walk.share_drawn, 1.0);
            }
        }
        walk
    };
    (0..survey.estimates.len()).map(of_estimate).collect()
}

/// Each estimate's variance times its cases, were elements drawn one by one, and were PSUs drawn with
/// replacement. Either is a sample of one, repeated.
fn with_replacement(survey: &PlannedSurvey, sizes: &[Sizes]) -> (Vec<f64>, Vec<f64>) {
    let endless = |components: &Components| Components {
        lists: None,
        elements: vec![f64::INFINITY; sizes.len()],
        ..components.clone()
    };
    let (in_psus, apart) = match &survey.population {
        Population::Frame(_) => (survey.clone(), survey.clone()),
        Population::Components(components) => {
            let mut apart = endless(components);
            for row in apart
                .rows
                .iter_mut()
                .filter(|row| row.parts.unclustered > 0.0)
            {
                (row.parts.between, row.parts.within) = (0.0, row.parts.unclustered);
            }
            (
                survey.with_components(endless(components)),
                survey.with_components(apart),
            )
        }
    };
    let one_psu: Vec<Sizes> = sizes.iter().map(|&[_, n, q]| [1.0, n, q]).collect();
    let psus: Vec<f64> = sizes.iter().map(|sizes| sizes[0]).collect();
    let per_psu = in_psus.price(&one_psu).units.into_iter().zip(&psus);
    let elements: Vec<f64> = per_psu.map(|(units, psus)| units.elements * psus).collect();
    (
        repeated(&apart, &vec![[1.0; 3]; sizes.len()], &elements),
        repeated(&in_psus, &one_psu, &psus),
    )
}

/// Each estimate's variance times its cases, where each stratum's design is repeated so many `times`.
fn repeated(survey: &PlannedSurvey, sizes: &[Sizes], times: &[f64]) -> Vec<f64> {
    let mut sums = vec![[0.0; 2]; survey.estimates.len()];
    let mut units = Vec::new();
    for (at, (model, estimates)) in survey.variances.iter().enumerate() {
        let (in_stratum, variances) = evaluate(model.as_ref(), estimates.len(), sizes[at]);
        for (&estimate, variance) in estimates.iter().zip(variances) {
            sums[estimate][0] += variance / times[at];
        }
        units.push(in_stratum);
    }
    survey.each_case_count(sizes, &units, |at, estimate, cases| {
        sums[estimate][1] += cases * times[at]
    });
    sums.iter()
        .map(|[variance, cases]| variance * cases)
        .collect()
}
